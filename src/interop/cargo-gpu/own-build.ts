// The backends that cargo-gpu built itself.
import { join } from 'node:path';
import { BACKEND_FILE } from '../../cache/entry';
import { readDylib } from '../../dylib/read-dylib';
import type { Compiler } from '../../model/compiler';
import { BACKEND_CRATE, type Source, describeSource, revisionOf } from '../../model/source';
import { lockedCandidate } from '../../project/candidate';
import { readLockfile } from '../../project/lockfile';
import type { Context } from '../../support/context';
import { isFile } from '../../support/read';
import { holdsOurBackend } from './copy';
import { backendFolders } from './layout';

/** By the lockfile, since a folder that is named after an alpha may hold a later release. */
function lockedSource(folder: string): Source | null {
  try {
    const [locked, rival] = readLockfile(join(folder, 'Cargo.lock'))?.named(BACKEND_CRATE) ?? [];
    return locked?.source && !rival ? lockedCandidate(locked.source, locked.version).source : null;
  } catch {
    // A damaged lockfile shows nothing.
    return null;
  }
}

/** The dylibs whose lockfile shows this revision. They are not checked yet. */
export async function ownBuildsOf(source: Source, context: Context): Promise<string[]> {
  const dylibs: string[] = [];
  for (const folder of backendFolders(context)) {
    const dylib = join(folder, BACKEND_FILE);
    const locked = isFile(dylib) && lockedSource(folder);
    // A rebuild that failed leaves cargo-gpu's lockfile beside our copy.
    if (locked && revisionOf(locked) === revisionOf(source) && !(await holdsOurBackend(folder)))
      dylibs.push(dylib);
  }
  return dylibs;
}

/** Why the backend in `folder`, which is not ours, is the wrong one. Null when it will do. */
export function flawOfOwnBuild(folder: string, source: Source, compiler: Compiler): string | null {
  const locked = lockedSource(folder);
  if (locked && revisionOf(locked) !== revisionOf(source)) return `is ${describeSource(locked)}`;
  try {
    const { rustcVersion } = readDylib(join(folder, BACKEND_FILE));
    return rustcVersion === compiler.version ? null : `was built by ${rustcVersion}`;
  } catch {
    return 'is no readable Rust dylib';
  }
}
