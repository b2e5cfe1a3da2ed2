// Gets the checker for a project from the cache, and first compiles it if it is not there. The
// checker is registry/naga-checker.rs, built with one version of naga, wgpu's shader compiler.
import { copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import {
  type CachedChecker,
  type CheckerId,
  checkerKey,
  readChecker,
  storeChecker,
} from '../../cache/checker';
import { lockPath, withCacheScratch } from '../../cache/layout';
import { systemVersions } from '../../dylib/system-libraries';
import { readLockfile } from '../../project/lockfile';
import { isOlder } from '../../project/requirement';
import { type Context, step, warn } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { shippedText } from '../../support/installation';
import { takeLock } from '../../support/lock';
import { readText } from '../../support/read';
import { buildFailure } from '../../toolchain/build-failure';
import { Cargo } from '../../toolchain/cargo';
import type { ShaderPlan } from '../plan/plan';
import { type LockedNaga, newestNaga } from './naga-version';
import { runChecker } from './run-checker';

/** The checker's source does not compile with an older naga. This one came with wgpu 0.19. */
const OLDEST_NAGA = '0.19.0';
const WITHOUT_CHECK = 'or leave `wgpu` out of --validate';

/**
 * naga is not optimised, since that would take several times as long to compile and even so loads a
 * shader in milliseconds. Its assertions are off, as in a released program.
 */
function manifestFor(requirement: string): string {
  return `[package]
name = "naga-checker"
version = "0.0.0"
edition = "2021"

[[bin]]
name = "naga-checker"
path = "main.rs"

[dependencies.naga]
version = ${JSON.stringify(requirement)}
features = ["spv-in", "wgsl-in", "wgsl-out"]

[profile.dev]
debug = false
debug-assertions = false
overflow-checks = false
incremental = false

[workspace]
`;
}

function checkerSource(): string {
  const source = shippedText('naga-checker.rs');
  if (source !== null) return source;
  throw new RgpuError('io', 'registry/naga-checker.rs is missing', 'install rgpu-toolchain again');
}

/** Writes the checker's package into `folder`, and returns the arguments that name it to cargo. */
async function writePackage(folder: string, requirement: string): Promise<string[]> {
  await writeFile(join(folder, 'Cargo.toml'), manifestFor(requirement));
  await writeFile(join(folder, 'main.rs'), checkerSource());
  return ['--manifest-path', join(folder, 'Cargo.toml')];
}

function askForNewest({ backend }: ShaderPlan, context: Context): Promise<string> {
  return withCacheScratch(context.home, async (folder) => {
    const args = ['generate-lockfile', ...(await writePackage(folder, `>=${OLDEST_NAGA}`))];
    const { ok, stderr } = await Cargo.lockingFor(backend.toolchain, context).run(args);
    const version = ok && readLockfile(join(folder, 'Cargo.lock'))?.named('naga')[0]?.version;
    if (version) return version;
    const remedy = context.offline
      ? 'run this once without --offline'
      : "check your network, and the registry in cargo's config";
    const message = `cargo cannot find the newest naga\n${excerpt(stderr.replaceAll(folder, '…'))}`;
    const code = context.offline ? 'offline' : 'build-failed';
    throw new RgpuError(code, message, `${remedy}, ${WITHOUT_CHECK}`);
  });
}

/** Compiles the checker in `folder`, and returns the program's path. */
async function compileIn(
  folder: string,
  { version, host }: CheckerId,
  locked: LockedNaga | null,
  { backend }: ShaderPlan,
  context: Context,
): Promise<string> {
  const place = await writePackage(folder, `=${version}`);
  // Starting from the project's lockfile gives naga the dependencies that are already downloaded,
  // and lets cargo use a version that has since been yanked.
  if (locked) await writeFile(join(folder, 'Cargo.lock'), readText(locked.lockfile) ?? '');
  const args = ['build', ...place, '--target', host, '--message-format=json-render-diagnostics'];
  const attempt = (cargo: Cargo): ReturnType<Cargo['compileWithProgress']> =>
    cargo.writingTo(join(folder, 't')).compileWithProgress(`naga ${version}`, args);
  let built = await attempt(Cargo.lockingFor(backend.toolchain, context));
  // The host program's wgpu may need a newer Rust than the one that compiles the shader.
  if (!built.ok && built.lines.some((it) => /requires rustc|failed to parse manifest/.test(it)))
    built = await attempt(Cargo.modern(null, context));
  const program = built.artifacts.find(({ name }) => name === 'naga-checker')?.files[0];
  if (built.ok && program) return program;
  const advice = `update your stable Rust and rgpu-toolchain, ${WITHOUT_CHECK}`;
  throw buildFailure(`the checker for naga ${version}`, built.lines, null, advice, context);
}

/** Throws unless the program runs, accepts a valid module, and refuses an invalid one. */
async function tryOut(program: string, context: Context): Promise<void> {
  const accepts = async (wgsl: string): Promise<boolean> =>
    (await runChecker(program, wgsl, context)).refusal === null;
  if ((await accepts('fn f() {}')) && !(await accepts('fn f('))) return;
  const hint = `report this with the output of -v, ${WITHOUT_CHECK}`;
  throw new RgpuError('build-failed', 'the newly compiled naga checker does not work', hint);
}

/** `locked` is the project's naga. With null, the newest is used. */
export async function provideChecker(
  locked: LockedNaga | null,
  plan: ShaderPlan,
  context: Context,
): Promise<CachedChecker> {
  const version = locked?.version ?? (await newestNaga(() => askForNewest(plan, context), context));
  if (isOlder(version, OLDEST_NAGA)) {
    const message = `this project has naga ${version}, and the oldest that can be checked with is ${OLDEST_NAGA}`;
    throw new RgpuError('build-failed', message, `move to a newer wgpu, ${WITHOUT_CHECK}`);
  }
  if (locked && !/^(registry|sparse)\+/.test(locked.source ?? ''))
    warn(context, `your naga is not from a registry, so its release ${version} checks the shader`);
  const inputs = shortHash(manifestFor(''), checkerSource(), ...systemVersions());
  const id = { version, host: plan.backend.toolchain.host, inputs };
  const key = checkerKey(id);
  const cached = readChecker(context.home, key);
  if (cached) return cached;

  return withCacheScratch(context.home, async (folder) => {
    const lock = { path: lockPath(context.home, key), purpose: `compiling naga ${version}` };
    await using _lock = await takeLock(lock, context);
    const meanwhile = readChecker(context.home, key);
    if (meanwhile) return meanwhile;
    step(context, `compiling naga ${version} to check shaders with, once for this version`);
    const compiled = await compileIn(folder, id, locked, plan, context);
    return await storeChecker(id, context, async (program) => {
      await copyFile(compiled, program);
      await tryOut(program, context);
    });
  });
}
