// Tells whether a project uses cargo-gpu, and which of the rustup components that cargo-gpu
// requires are missing from a toolchain.
import { join } from 'node:path';
import { unlessDenied } from '../../backend/cargo-gpu-cache';
import { ancestorsOf, childOf } from '../../project/manifests';
import type { Project } from '../../project/project';
import { isFile, readText } from '../../support/read';
import { missingComponents } from '../../toolchain/rustup';

/**
 * Matches a Cargo.lock that lists cargo-gpu as a library (cargo-gpu or cargo-gpu-install), or
 * khal-builder, a crate that runs `cargo gpu`.
 */
const CALLERS = /^name = "(?:cargo-gpu|cargo-gpu-install|khal-builder)"/m;
const COMPONENTS = ['cargo', 'clippy', 'rust-src', 'rustc-dev', 'llvm-tools'];

/**
 * Whether the project's Cargo.lock lists a package that uses cargo-gpu. The lockfiles in parent
 * folders count too, because a shader crate with a workspace of its own often lies inside the
 * program whose build script compiles it.
 */
export function usesCargoGpu({ lockfile, workspaceRoot }: Project): boolean {
  const above = ancestorsOf(workspaceRoot).slice(1);
  return [lockfile.path, ...above.map((dir) => childOf(dir, 'Cargo.lock'))].some(
    (path) => isFile(path) && CALLERS.test(unlessDenied(() => readText(path)) ?? ''),
  );
}

/**
 * The components that cargo-gpu would ask rustup to add. cargo-gpu trusts rustup's list of
 * installed components, so a listed one counts as present even if its files are gone.
 */
export function lackedComponents(sysroot: string): string[] {
  const listed = readText(join(sysroot, 'lib', 'rustlib', 'multirust-config.toml')) ?? '';
  const unlisted = COMPONENTS.filter(
    (name) => !listed.includes(`"${name}"`) && !listed.includes(`"${name}-preview"`),
  );
  return missingComponents(sysroot, unlisted);
}
