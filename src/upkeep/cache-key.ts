// The command `cache-key`: a name under which a CI job can save and restore the cache. It changes
// whenever the project needs another backend.
import { resolveExactly, resolveFromFiles } from '../backend/resolve';
import { contentOf } from '../backend/source/checkout-content';
import { Checkouts } from '../backend/source/checkouts';
import { LAYOUT_VERSION } from '../cache/layout';
import { systemVersions } from '../dylib/system-libraries';
import { sourceLabel } from '../model/backend-id';
import { isFixedChannel } from '../model/compiler';
import type { Request } from '../model/request';
import { revisionOf } from '../model/source';
import { backendRequests } from '../shader/plan/select';
import type { Context } from '../support/context';
import { shortHash } from '../support/hash';
import { namedToolchain } from '../toolchain/choose';

/**
 * The key for one backend. It must be the same before and after the toolchain is installed, so the
 * compiler's version is hashed only if the user names a toolchain that can change, such as
 * `nightly` or a folder. Otherwise the compiler follows from the Rust-GPU source, which asks for
 * one nightly, or from the name of the dated nightly or numbered release that the user gave.
 */
async function keyFor(request: Request, context: Context): Promise<string> {
  await using checkouts = new Checkouts(context);
  const { source } = await resolveExactly(
    resolveFromFiles(request, context),
    request,
    checkouts,
    context,
  );
  const named = request.toolchain?.name ?? '';
  const found = isFixedChannel(named) ? null : namedToolchain(request, context);
  const toolchain = found ? Object.values(found.compiler).join(' ') : named;
  const revision =
    source.kind === 'path'
      ? ((await contentOf(source.path, [], context))?.sha256 ?? 'path')
      : revisionOf(source);
  const hash = shortHash(revision, toolchain, request.tools[0], ...systemVersions());
  return `rgpu-${LAYOUT_VERSION}-${process.platform}-${process.arch}-${sourceLabel(source)}-${hash}`;
}

export async function computeCacheKey(request: Request, context: Context): Promise<string> {
  const keys: string[] = [];
  for (const each of backendRequests(request, context)) keys.push(await keyFor(each, context));
  const [first = '', ...others] = [...new Set(keys)].sort();
  return others.length === 0 ? first : `${first}-${shortHash(...others)}`;
}
