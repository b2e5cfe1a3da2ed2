// Warns when the project's own code compiles a shader crate through spirv-builder or cargo-gpu with
// another target, or with more capabilities, than this build has. We do not run that code, so our
// modules would silently differ from those that the project's program expects.
import { basename, join, resolve } from 'node:path';
import { unlessDenied } from '../backend/cargo-gpu-cache';
import type { ShaderSettings } from '../model/shader-settings';
import { type LocalPackage, Manifests, ancestorsOf, packageTable } from '../project/manifests';
import type { Project, ShaderPackage } from '../project/project';
import { textOf } from '../project/toml';
import { Workspace } from '../project/workspace';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { isFile, readText, realPath, statOf } from '../support/read';
import { cargoHome } from '../toolchain/locate';
import { BUILD_SETTINGS, setThis, shown } from './advice';
import { type BuilderCall, readBuilderCalls } from './builder-calls';
import type { Subject } from './shader-under-check';

const BUILDERS = ['spirv-builder', 'cargo-gpu', 'cargo-gpu-install'];
const LOCKED_BUILDER = new RegExp(`^name = "(?:${BUILDERS.join('|')})"`, 'm');
const MAX_SOURCE_BYTES = 1 << 20;

interface LocatedCall extends BuilderCall {
  file: string;
  /** The folders of the crates that the call compiles. */
  crates: string[];
  /** If those are not known: the names that the file mentions, of which a shader's may be one. */
  names: string[];
}

/** The project is searched once, however many of its packages are built. */
const CALLS = new WeakMap<Project, LocatedCall[]>();

function callsIn(file: string, starts: string[]): LocatedCall[] {
  const stats = statOf(file);
  if (!stats?.isFile() || stats.size > MAX_SOURCE_BYTES) return [];
  const { calls, literals } = readBuilderCalls(unlessDenied(() => readText(file)) ?? '');
  return calls.map((call) => {
    // A path may start with `env!("CARGO_MANIFEST_DIR")`, or with a placeholder of `format!`.
    const parts = call.pathParts
      .filter((it) => it !== 'CARGO_MANIFEST_DIR')
      .map((it) => it.replace(/^\{\w*\}/, ''));
    // Several strings in the call are either pieces of one path or alternatives, so both are tried.
    const paths = parts.length === 0 ? [] : [join(...parts), ...parts];
    const cratesAt = (path: string): string[] =>
      starts
        .map((start) => join(start, path))
        .filter((dir) => isFile(join(dir, 'Cargo.toml')))
        .slice(0, 1);
    const [whole = [], ...alternatives] = paths.map(cratesAt);
    const others = alternatives.flat().filter((dir) => !starts.includes(dir));
    const crates = (whole.length > 0 ? whole : others).map(realPath);
    // A path that leads only to the caller's own folder was probably extended by code we cannot read.
    const isKnown = crates.some((dir) => !starts.includes(dir));
    return { ...call, file, crates, names: isKnown ? [] : literals.map((it) => basename(it)) };
  });
}

/** A build dependency is called by the build script, and any other by the package's own code. */
function callersIn(local: LocalPackage): string[] {
  const script = textOf(packageTable(local)?.build) ?? 'build.rs';
  const files = local.dependencies
    .filter(({ name }) => BUILDERS.includes(name))
    .flatMap(({ kind }) => (kind === 'build' ? [script] : ['src/main.rs', 'src/lib.rs']));
  return [...new Set(files)].map((file) => resolve(local.dir, file));
}

/**
 * Searches the shader's workspace and those around it. A lockfile without any builder rules its
 * workspace out, so most projects cost one read of that file.
 */
function findCalls(project: Project, context: Context): LocatedCall[] {
  const manifests = new Manifests(cargoHome(context));
  return ancestorsOf(project.workspaceRoot).flatMap((dir) => {
    if (!isFile(join(dir, 'Cargo.toml'))) return [];
    const lock = unlessDenied(() => readText(join(dir, 'Cargo.lock')));
    if (lock !== null && !LOCKED_BUILDER.test(lock)) return [];
    try {
      const workspace = new Workspace(dir, manifests);
      if (workspace.root.dir !== dir) return [];
      return [...workspace.members()].flatMap((local) =>
        callersIn(local).flatMap((file) => callsIn(file, [local.dir, dir])),
      );
    } catch (error) {
      // A mistake in the manifest of some other package must not stop this build.
      if (error instanceof RgpuError) return [];
      throw error;
    }
  });
}

function isAbout({ crates, names }: LocatedCall, { dir, name }: ShaderPackage): boolean {
  return crates.includes(dir) || names.includes(basename(dir)) || names.includes(name);
}

/** The settings that would make the build agree with the call. A flag is the user's own choice. */
function settingsToWrite(
  call: BuilderCall,
  { settings, request }: Subject,
): Partial<ShaderSettings> {
  const flags = request.settings ?? {};
  const [target] = call.targets;
  const changes: Partial<ShaderSettings> = {};
  if (target && flags.target === undefined && !call.targets.includes(settings.target))
    changes.target = target;
  for (const key of ['capabilities', 'extensions'] as const) {
    const lacked = call[key].filter((it) => !settings[key].includes(it));
    if (flags[key] === undefined && lacked.length > 0) changes[key] = [...settings[key], ...lacked];
  }
  return changes;
}

/** `subjects` are one package's builds, of which there is one for each target. */
export function warnOfBuilderSettings(subjects: Subject[], context: Context): void {
  const [subject] = subjects;
  if (!subject) return;
  const { project, shader, settings, request } = subject;
  if ((request.mode ?? 'build') !== 'build') return;
  const all = CALLS.get(project) ?? findCalls(project, context);
  CALLS.set(project, all);
  const differences = all
    .filter((call) => isAbout(call, shader))
    .flatMap((call) => subjects.map((it) => ({ call, changes: settingsToWrite(call, it) })));
  // A project may compile one crate in several ways, and then this build need match only one.
  if (differences.some(({ changes }) => Object.keys(changes).length === 0)) return;
  const nearest = differences.find(({ changes }) => !changes.target) ?? differences[0];
  if (!nearest) return;
  const { call, changes } = nearest;
  const lacked = (['capabilities', 'extensions'] as const).flatMap(
    (key) => changes[key]?.filter((it) => !settings[key].includes(it)) ?? [],
  );
  const targets = subjects.map((it) => it.settings.target);
  const problems = [
    ...(changes.target
      ? [`for ${changes.target}, but this build is for ${targets.join(' and ')}`]
      : []),
    ...(lacked.length > 0 ? [`with ${lacked.join(', ')}, which this build lacks`] : []),
  ];
  const message = `${shown(call.file, context)}:${call.line} compiles ${shader.name} ${problems.join(', and ')}`;
  const isAdded = changes.target !== undefined && targets.length > 1;
  const toWrite = isAdded ? { ...changes, target: [...targets, changes.target] } : changes;
  const hint = setThis(shader.manifestPath, BUILD_SETTINGS, toWrite, context);
  warn(context, `${message}; ${hint}`);
}
