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
import { findNamedToolchain, isFixedChannel } from '../toolchain/locate';
import { systemVersions } from '../dylib/system-libraries';
import { contentOf } from '../source/checkout-content';

/** The source implies the pinned nightly, so the key is the same before and after installing. */
export async function computeCacheKey(options: BackendOptions, context: Context): Promise<string> {
  const choice = chooseSource(options, context);
  const { source } = await Checkouts.during(context, (checkouts) =>
    settleSource(choice, options, checkouts, context),
  );
  const named = toolchainOption(options, context) ?? '';
  const found = named === '' || isFixedChannel(named) ? null : findNamedToolchain(named, context);
  const toolchain = found ? Object.values(found.compiler).join(' ') : named;
  const revision =
    source.kind === 'path'
      ? ((await contentOf(source.path, [], context))?.sha256 ?? 'path')
      : revisionOf(source);
  const hash = shortHash(
    revision,
    toolchain,
    acceptableTools(options, context)[0],
    ...systemVersions(),
  );
  return `rgpu-${LAYOUT_VERSION}-${process.platform}-${process.arch}-${sourceLabel(source)}-${hash}`;
}
