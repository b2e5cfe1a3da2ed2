// The check of the command `doctor` that looks for known mistakes in the shader packages and their
// dependencies, without compiling them. It reports each as a build would.
import { askCargo } from '../../project/ask-cargo';
import type { Project, ShaderPackage } from '../../project/project';
import { findProblems } from '../../diagnose/before';
import type { Problem } from '../../diagnose/shader-under-check';
import { mergeSettings } from '../../shader/plan/settings';
import { holdingWarnings } from '../../support/context';
import { Cargo } from '../../toolchain/cargo';
import { namedToolchain } from '../../toolchain/choose';
import { unavailableDependency } from '../../toolchain/unavailable';
import { type DoctorState, type Check, type Verdict, error, ok, verdictOn, warning } from './check';

function asVerdict({ diagnosis, message, hint, failure }: Problem): Verdict {
  return { ...(failure === 'possible' ? warning : error)(message, hint), diagnosis };
}

/**
 * Has cargo download the package's dependencies, because `findProblems` reads their files. Returns
 * a problem if a dependency is unavailable.
 */
async function fetchDependencies(
  shader: ShaderPackage,
  project: Project,
  { request, context }: DoctorState,
): Promise<Problem[]> {
  if (project.lockfile.version === null) return [];
  const cargo = Cargo.modern(namedToolchain(request, context), context).with({
    // The project's .cargo/config.toml may set rustflags that only work with the SPIR-V backend.
    // This empty variable overrides them.
    CARGO_ENCODED_RUSTFLAGS: '',
  });
  const args = ['tree', '--locked', '--edges=normal', '--target=all'];
  const { ok, stderr } = await cargo.run(args, shader.dir);
  const problem = ok ? null : unavailableDependency(stderr, context);
  return problem ? [{ ...problem, failure: 'certain' }] : [];
}

export const dependencies: Check = async (known) => {
  const { request, resolution } = known;
  if (!resolution?.project) return [];
  const { project, source } = resolution;
  // Warnings are dropped here, because the check named `project` has already warned of the settings
  // in `metadata.rust-gpu` that we ignore.
  const { context } = holdingWarnings(known.context);
  const verdicts: Verdict[] = [];
  if (project.lockfile.version === null) {
    // There is no Cargo.lock, so cargo resolves the dependencies in a temporary copy of the
    // project. That shows the errors which the first build would meet.
    const cargo = Cargo.modern(namedToolchain(request, context), context);
    await askCargo(request.crate, project, cargo, context).catch((cause) =>
      verdicts.push(verdictOn(cause)),
    );
  }
  for (const shader of project.packages) {
    try {
      const perTarget = mergeSettings(request.settings, shader, context);
      const problems = await fetchDependencies(shader, project, known);
      for (const settings of perTarget) {
        const subject = { request, project, shader, settings, source };
        problems.push(...(await findProblems(subject, context)));
      }
      verdicts.push(...problems.map(asVerdict));
    } catch (cause) {
      verdicts.push(verdictOn(cause));
    }
  }
  // A mistake in the workspace is found once for each package, and is reported only once.
  const distinct = [...new Map(verdicts.map((it) => [it.message, it])).values()];
  return distinct.length > 0 ? distinct : [ok('the files show no known mistake')];
};
