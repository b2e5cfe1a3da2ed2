import { acceptableTools } from '../builder/tools';
import { LAYOUT_VERSION } from '../cache/layout';
import { systemVersions } from '../dylib/system-libraries';
import { sourceLabel } from '../model/backend-id';
import { isFixedChannel } from '../model/pin';
import { revisionOf } from '../model/source';
import { type BackendOptions, toolchainOption } from '../options';
import { contentOf } from '../source/checkout-content';
import { Checkouts } from '../source/checkouts';
import { chooseSource } from '../source/choose';
import { settleSource } from '../source/settle';
import type { Context } from '../support/context';
import { shortHash } from '../support/short-hash';
import { findNamedToolchain } from '../toolchain/locate';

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
