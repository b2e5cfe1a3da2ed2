// Asks cargo which spirv-std a project would use, when its Cargo.toml files and Cargo.lock do not
// say. cargo runs on a temporary copy of those files, so the project's lockfile is never changed.

import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { ProjectQuery } from '../model/request';
import { type Source, withoutCredentials } from '../model/source';
import { type Context, step } from '../support/context';
import { RgpuError, excerpt } from '../support/errors';
import { realPath } from '../support/read';
import { remove } from '../support/write';
import type { Cargo } from '../toolchain/cargo';
import { unavailableDependency } from '../toolchain/unavailable';
import { conclude } from './conclude';
import { readLockfile } from './lockfile';
import { type Metadata, metadataGraph } from './metadata-graph';
import { type Project, readGroup } from './project';
import { type Group, type Selection, chooseIn, select } from './selection';
import { Shadow } from './shadow';

const NAME_A_SOURCE = 'or name a source with --rust-gpu VERSION or --git URL --rev REV';

/** Runs cargo on a temporary copy of the project, with the real project's cargo config. */
interface ShadowCargo {
  group: Group;
  shadow: Shadow;
  lockPath: string;
  run: (args: string[]) => Promise<string>;
}

/**
 * Returns `project` with `source`, the Rust-GPU that it uses, filled in from the versions that
 * cargo would lock if it ran at this moment.
 */
export async function askCargo(
  query: ProjectQuery,
  project: Project,
  cargo: Cargo,
  context: Context,
): Promise<Project & { source: Source }> {
  step(context, 'asking cargo which spirv-std it would use');
  const selection = select(query, context);
  const scratch = realPath(await mkdtemp(join(tmpdir(), 'rgpu-')));
  try {
    const cargos: ShadowCargo[] = [];
    for (const [index, group] of selection.groups.entries()) {
      const folder = join(scratch, String(index));
      cargos.push(await prepare(folder, selection, group, cargo, context));
    }
    // `cargo update` needs only the registry's index, so its lockfile is tried first. `cargo
    // metadata` gives more detail, but it has to download the crates.
    for (const it of cargos) await it.run(['update', '--workspace']);
    let conclusion = conclude(
      cargos.flatMap((it) => readGroup(it.group, selection, readLockfile(it.lockPath)).choices),
      selection,
    );
    if (!conclusion.source) {
      const choices = [];
      for (const it of cargos) {
        const output = await it.run(['metadata', '--format-version', '1', '--all-features']);
        const graph = metadataGraph(JSON.parse(output) as Metadata, (dir) =>
          it.shadow.originalOf(dir),
        );
        choices.push(chooseIn(graph, it.group, selection));
      }
      conclusion = conclude(choices.flat(), selection);
    }
    const { source, uncertainty, warnings } = conclusion;
    if (!source)
      throw new RgpuError(
        'unresolved',
        uncertainty ?? '',
        `depend on one spirv-std, ${NAME_A_SOURCE}`,
      );
    return {
      ...project,
      ...conclusion,
      source,
      warnings: [...new Set([...project.warnings, ...warnings])],
    };
  } finally {
    await remove(scratch).catch(() => undefined);
  }
}

async function prepare(
  folder: string,
  selection: Selection,
  group: Group,
  cargo: Cargo,
  context: Context,
): Promise<ShadowCargo> {
  const shadow = new Shadow(folder);
  const manifestPath = await shadow.write(selection, group);
  const lockPath = join(dirname(manifestPath), 'Cargo.lock');
  const about = await cargo.run(['-vV'], folder);
  const confined = cargo.writingTo(join(folder, '.target')).with({
    // The project's config may set a target, flags or a rustc wrapper that work only with the
    // SPIR-V backend, so all of them are overridden.
    CARGO_BUILD_TARGET: /^host: (\S+)/m.exec(about.stdout)?.[1],
    CARGO_ENCODED_RUSTFLAGS: '',
    RUSTC_WRAPPER: '',
    RUSTC_WORKSPACE_WRAPPER: '',
    CARGO_RESOLVER_LOCKFILE_PATH: lockPath,
  });
  const common = ['--manifest-path', manifestPath, ...patchFlags(group, shadow)];
  if (context.offline) common.push('--offline');

  async function runCargo(args: string[]): Promise<string> {
    // cargo looks for its config from the working folder, not from the manifest's folder.
    const { ok, stdout, stderr } = await confined.run([...args, ...common], group.cwd);
    if (ok) return stdout;
    const reason = withoutCredentials(shadow.restorePaths(stderr));
    const message = `cargo cannot resolve the dependencies of ${selection.workspace.root.path}\n${excerpt(reason, 30)}`;
    const { hint = 'fix what cargo reports', diagnosis } =
      unavailableDependency(stderr, context) ?? {};
    const remedy = context.offline ? 'run this without --offline' : hint;
    throw new RgpuError('unresolved', message, `${remedy}, ${NAME_A_SOURCE}`, { diagnosis });
  }
  return { group, shadow, lockPath, run: runCargo };
}

/**
 * Returns `--config` flags that redirect the path patches in cargo's config to the temporary copy.
 * Without them cargo would see a package twice, as the original and as the copy.
 */
function patchFlags({ overrides }: Group, shadow: Shadow): string[] {
  return overrides.patches.flatMap(({ isFromConfig, patched, key, origin }) => {
    if (!isFromConfig || origin.kind !== 'path') return [];
    const [table, entry, path] = [patched, key, shadow.pathOf(origin.dir)].map((it) =>
      JSON.stringify(it),
    );
    return ['--config', `patch.${table}.${entry}.path=${path}`];
  });
}
