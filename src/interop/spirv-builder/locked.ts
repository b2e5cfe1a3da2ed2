// Finds the workspace that uses spirv-builder, and reads from its lockfile which one that is.
import { unlessDenied } from '../../backend/cargo-gpu-cache';
import { BACKEND_CRATE, type Source } from '../../model/source';
import { lockedCandidate } from '../../project/candidate';
import { type Lockfile, readLockfile } from '../../project/lockfile';
import { ancestorsOf, childOf } from '../../project/manifests';
import { parseSourceId } from '../../project/origin';
import { RgpuError } from '../../support/errors';
import { isFile, isFolder, readText, realPath } from '../../support/read';

export const BUILDER_CRATE = 'spirv-builder';

/** A spirv-builder that our backend can be given to. */
export interface LockedBuilder {
  /** The folder of the workspace whose lockfile has it. */
  root: string;
  /** The Rust-GPU whose backend cargo would compile for it. */
  source: Exclude<Source, { kind: 'path' }>;
  /** Where spirv-builder itself comes from, as the lockfile spells it. */
  sourceId: string;
  /** The result of `lockedRevisions`. */
  revisions: string[];
}

export const lockfileIn = (root: string): string => childOf(root, 'Cargo.lock');

/**
 * The nearest folder, from `dir` upwards, whose lockfile has spirv-builder. That may be above the
 * shader's own workspace, which often lies inside the program whose build script compiles it.
 */
export function findBuilderWorkspace(dir: string): string | null {
  const hasBuilder = (path: string): boolean =>
    isFile(path) && /^name = "spirv-builder"/m.test(unlessDenied(() => readText(path)) ?? '');
  return ancestorsOf(realPath(dir)).find((folder) => hasBuilder(lockfileIn(folder))) ?? null;
}

/**
 * A sorted line `NAME VERSION SOURCE` for each spirv-builder and each backend in the lockfile. The
 * build script in build-script.ts computes the same lines, and stops the build if they have changed.
 */
export function lockedRevisions(lock: Lockfile | null): string[] {
  return [BUILDER_CRATE, BACKEND_CRATE]
    .flatMap((name) => lock?.named(name) ?? [])
    .map(({ name, version, source }) => `${name} ${version} ${source ?? ''}`)
    .sort();
}

/** The error for a project whose spirv-builder cannot be given our backend. */
export function cannotServe(message: string, hint: string): RgpuError {
  return new RgpuError('supply-failed', message, hint);
}

export const BUILD_UNAIDED = 'run `rgpu-toolchain install --for none`, and build as before';

function sourceOf(lock: Lockfile, name: string): LockedBuilder['source'] {
  const [locked, ...others] = lock.named(name);
  if (!locked)
    throw cannotServe(
      `the spirv-builder in ${lock.path} compiles no backend, since its features for that are off`,
      'if the project calls cargo-gpu, use --for cargo-gpu; otherwise leave out --for',
    );
  if (others.length > 0)
    throw cannotServe(
      `${lock.path} has more than one ${name}, and cargo can only override all of them at once`,
      `make the workspace use one Rust-GPU; \`cargo tree --invert ${name}@${locked.version}\` shows who uses this one`,
    );
  const { source: id, version } = locked;
  const isKnown = id !== null && parseSourceId(id).kind !== 'other-index';
  const source = isKnown ? lockedCandidate(id, version).source : null;
  if (source && source.kind !== 'path') return source;
  throw cannotServe(
    `the ${name} in ${lock.path} comes neither from crates.io nor from git`,
    `depend on it by version or by git, or ${BUILD_UNAIDED}`,
  );
}

/** Reads the spirv-builder of the workspace at or above `dir`. Throws if it cannot be served. */
export function readLockedBuilder(dir: string): LockedBuilder {
  if (!isFolder(dir))
    throw new RgpuError('no-crate', `${dir} is not a folder`, "name the project's folder");
  const root = findBuilderWorkspace(dir);
  const lock = root === null ? null : readLockfile(lockfileIn(root));
  const builder = lock?.named(BUILDER_CRATE)[0];
  if (root === null || lock === null || builder === undefined)
    throw cannotServe(
      `no Cargo.lock in ${dir} or above it has spirv-builder`,
      'name the folder of the crate that depends on it; if that has no current lockfile, run `cargo update --workspace` there',
    );
  if (/^0\.[0-8]\./.test(builder.version))
    throw cannotServe(
      `${lock.path} has spirv-builder ${builder.version}, and only 0.9.0 and later can be given a backend`,
      `move to a later Rust-GPU, or ${BUILD_UNAIDED}`,
    );
  sourceOf(lock, BUILDER_CRATE);
  const source = sourceOf(lock, BACKEND_CRATE);
  return { root, source, sourceId: builder.source ?? '', revisions: lockedRevisions(lock) };
}
