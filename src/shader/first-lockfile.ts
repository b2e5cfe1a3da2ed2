// A project without a lockfile gets one before its backend is chosen, or the two could disagree.
import { settleBoth } from '../install';
import { minorOf } from '../model/compiler';
import type { InstallOptions } from '../options';
import type { Project } from '../project/project';
import { readProject } from '../project/read-project';
import { Checkouts } from '../source/checkouts';
import type { Choice } from '../source/choose';
import { type Context, step } from '../support/context';
import { RgpuError, excerpt } from '../support/errors';
import { type Outcome, run } from '../support/process';
import { readText } from '../support/read';
import { remove, writeAtomically } from '../support/write';
import { lockingCargo } from '../toolchain/cargo';
import { readsLockfile } from '../toolchain/project-fit';
import { findBadDependencies } from './known-bad';

/** Version 4 differs from 3 only in percent-encoding the branch or tag of a git source. */
export function asVersion3(lockfile: string): string {
  return lockfile
    .replace(/^version = 4$/m, 'version = 3')
    .replace(
      /(git\+[^"?]*\?\w+=)([^"#)]*)/g,
      (_, start: string, name: string) => start + decodeURIComponent(name),
    );
}

export async function writeFirstLockfile(
  choice: Choice,
  project: Project,
  options: InstallOptions,
  context: Context,
): Promise<void> {
  const { toolchain } = await Checkouts.during(context, (checkouts) =>
    settleBoth(choice, options, checkouts, context),
  );
  const { path } = project.lockfile;
  step(context, `writing ${path}`);
  const modern = lockingCargo(toolchain, context);
  // This cargo resolves for the compiler that it is given, unless the crate names a `rust-version`.
  const env = { ...modern.env, RUSTC: toolchain.rustc };
  const cargo = (args: string[]): Promise<Outcome> =>
    run(
      { program: modern.program, env, args: [...args, '--color=never'], cwd: choice.query.dir },
      context,
    );
  try {
    const { ok, stderr } = await cargo(['generate-lockfile']);
    if (!ok) {
      const message = `cargo could not write ${path}\n${excerpt(stderr)}`;
      throw new RgpuError('unresolved', message, 'mend the cause above, and run this again');
    }
    const { source, project: locked } = readProject(choice.query, context.env);
    for (const { name } of locked.packages) {
      // One that the manifest insists on stays, and the build warns of it.
      for (const bad of source ? findBadDependencies(locked, name, source, context) : [])
        await cargo(bad.remedy);
    }
    if (!readsLockfile(minorOf(toolchain.compiler), 4))
      await writeAtomically(path, asVersion3(readText(path) ?? ''));
  } catch (error) {
    // The next run would take a half-mended lockfile for the user's choice.
    await remove(path);
    throw error;
  }
}
