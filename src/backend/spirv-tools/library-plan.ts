// Decides which static library of SPIRV-Tools a backend needs, and how cargo is told to link it. We
// compile that library ourselves as a unity build, with many C++ files in each translation unit,
// which is faster than the build script of the crate spirv-tools-sys.
import { area } from '../../cache/layout';
import { type LibraryId, libraryKey } from '../../cache/library';
import type { Context } from '../../support/context';
import { cleanEnvironment } from '../../toolchain/environment';
import type { BackendWorkspace } from '../compile/workspace';
import {
  type UnityBuild,
  findGrouping,
  libraryInputs,
  noUnityBuild,
  unityBuildFor,
} from './unity-build';

export const SPIRV_TOOLS_CRATE = 'spirv-tools-sys';

export interface LibraryPlan {
  id: LibraryId;
  unityBuild: UnityBuild;
  /** These `--config` settings replace spirv-tools-sys's build script, and link the library. */
  config: string[];
}

/**
 * Returns null if the backend's lockfile has no spirv-tools-sys. Throws, with the reason, if no
 * unity build is known for that version of the crate or for this machine.
 */
export async function planLibrary(
  locked: BackendWorkspace['locked'],
  host: string,
  context: Context,
): Promise<LibraryPlan | null> {
  const crate = locked.find(({ name }) => name === SPIRV_TOOLS_CRATE);
  if (!crate) return null;
  const { version, checksum } = crate;
  if (checksum === undefined) throw noUnityBuild(`${SPIRV_TOOLS_CRATE} is patched`);
  const grouping = findGrouping(version, checksum);
  if (!grouping)
    throw noUnityBuild(`no unity build has been tested for this ${SPIRV_TOOLS_CRATE} ${version}`);

  const env = cleanEnvironment(context);
  const unityBuild = await unityBuildFor(grouping, host, { ...context, env });
  const { compiler, standardLibrary } = unityBuild;
  const id = { version, compiler, inputs: libraryInputs(unityBuild) };
  // The library is deliberately named without `static=`. With that prefix rustc would copy the
  // library into the rlib of spirv-tools-sys, so the Rust crates would have to wait for the C++.
  const links = ['spirv-tools', ...(standardLibrary ? [standardLibrary] : [])];
  const search = [`native=${area(context.home, 'libraries', libraryKey(id))}`];
  const table = `target.${JSON.stringify(host)}.spirv-tools`;
  const config = [
    `${table}.rustc-link-lib=${JSON.stringify(links)}`,
    `${table}.rustc-link-search=${JSON.stringify(search)}`,
  ];
  return { id, unityBuild, config };
}
