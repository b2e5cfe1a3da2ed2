// `build --check` must write nothing into the project, and cargo's target folder is usually inside
// it. So that command compiles in a temporary folder, unless the caller has chosen one.
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { realPath } from '../../support/read';
import { remove } from '../../support/write';
import type { ShaderRequest } from '../request';

/** Returns the request to build with. Disposing of the result deletes its temporary folder. */
export async function withTemporaryTarget(
  request: ShaderRequest,
): Promise<{ request: ShaderRequest } & AsyncDisposable> {
  const { onlyCompares, settings } = request;
  if (!onlyCompares || settings.targetDirPath !== undefined)
    return { request, [Symbol.asyncDispose]: () => Promise.resolve() };
  const folder = realPath(await mkdtemp(join(tmpdir(), 'rgpu-')));
  return {
    request: { ...request, settings: { ...settings, targetDirPath: folder } },
    [Symbol.asyncDispose]: () => remove(folder).catch(() => undefined),
  };
}
