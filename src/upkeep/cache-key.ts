import { acceptableTools } from '../builder/tools';
import { sourceLabel } from '../cache/entry';
import { LAYOUT_VERSION } from '../cache/layout';
import { type BackendOptions, toolchainOption } from '../options';
import { Checkouts } from '../source/checkouts';
import { chooseSource } from '../source/choose';
import { settleSource } from '../source/settle';
import { revisionOf } from '../source/source';
import type { Context } from '../support/context';
import { shortHash } from '../support/short-hash';
import { findNamedToolchain } from '../toolchain/locate';

/** Dated nightlies and numbered releases never change, unlike `stable` or a folder. */
const FIXED_CHANNEL = /^(nightly-\d{4}-\d\d-\d\d|\d+\.\d+\.\d+)/;

/** The source implies the pinned nightly, so the key is the same before and after installing. */
export async function computeCacheKey(options: BackendOptions, context: Context): Promise<string> {
  const choice = chooseSource(options, context);
  const { source } = await Checkouts.during(context, (checkouts) =>
    settleSource(choice, options, checkouts, context),
  );
  const named = toolchainOption(options, context) ?? '';
  const found =
    named === '' || FIXED_CHANNEL.test(named) ? null : findNamedToolchain(named, context);
  const toolchain = found ? Object.values(found.compiler).join(' ') : named;
  const revision = source.kind === 'path' ? 'path' : revisionOf(source);
  const hash = shortHash(revision, toolchain, acceptableTools(options, context)[0]);
  return `rgpu-${LAYOUT_VERSION}-${process.platform}-${process.arch}-${sourceLabel(source)}-${hash}`;
}
