// Checks for mistakes that can be seen in the Cargo.toml files and the build settings alone.
import { dirname, join, resolve } from 'node:path';
import { Checkouts } from '../backend/source/checkouts';
import { knownFacts } from '../backend/source/read-pin';
import { minorOf, minorOfChannel } from '../model/compiler';
import { CRATES_IO } from '../model/source';
import { type LocalPackage, ancestorsOf, packageTable } from '../project/manifests';
import { matchesRequirement } from '../project/requirement';
import { tableAt, textOf } from '../project/toml';
import { readsEdition, whyTooNew } from '../project/too-new';
import { hasCode, nearest } from '../support/errors';
import { isFile, statOf } from '../support/read';
import { chooseToolchain } from '../toolchain/choose';
import { MODERN_CARGO, RESOLVER_3, isWithin } from '../toolchain/features';
import { inTurn, setThis, shown } from './advice';
import { type ShaderUnderCheck, type Problem, isSurelyCompiled } from './shader-under-check';

const MAX_MANIFESTS = 10;

/** Returns the root source file of a package's library target, or null if that file is missing. */
export function libraryOf({ dir, toml }: Pick<LocalPackage, 'dir' | 'toml'>): string | null {
  const path = resolve(dir, textOf(tableAt(toml, 'lib').path) ?? join('src', 'lib.rs'));
  return isFile(path) ? path : null;
}

export function noLibrary({ own, context }: ShaderUnderCheck): Problem[] {
  // With a [lib] table, cargo looks in more places than we do, and its own error names the file.
  if (own.toml.lib !== undefined || libraryOf(own)) return [];
  const [main = '', library = ''] = ['main.rs', 'lib.rs'].map((it) => join(own.dir, 'src', it));
  const message = `${own.name} has no library, and only a library compiles to SPIR-V`;
  const hint = isFile(main)
    ? `if it holds the shader, rename ${shown(main, context)} to ${shown(library, context)}`
    : `put the shader into ${shown(library, context)}`;
  return [{ diagnosis: 'no-library', message, hint, failure: 'certain' }];
}

/** Returns the root manifest's `resolver` value, and the table in which that key belongs. */
function namedResolver({ workspace: { root } }: ShaderUnderCheck): {
  table: string;
  value: string | null;
} {
  const ofPackage = textOf(packageTable(root)?.resolver);
  if (ofPackage !== null || !root.toml.workspace) return { table: 'package', value: ofPackage };
  return { table: 'workspace', value: textOf(tableAt(root.toml, 'workspace').resolver) };
}

/**
 * Returns a problem if the workspace uses cargo's feature resolver 1, explicitly or through its
 * edition. The caller decides whether that resolver does any harm to this shader.
 */
export function firstResolver(checked: ShaderUnderCheck): Problem | null {
  const { workspace, context } = checked;
  const { root } = workspace;
  const { table, value } = namedResolver(checked);
  const edition = workspace.manifests.packageAt(root.dir)?.edition ?? '2015';
  if (value === null ? edition >= '2021' : value !== '1') return null;
  return {
    diagnosis: 'old-resolver',
    message: `${shown(root.path, context)} uses cargo's resolver 1, which turns \`std\` on in shaders`,
    hint: setThis(root.path, table, { resolver: '2' }, context),
    failure: 'certain',
  };
}

/**
 * Reports resolver 1 where it is certain to break the build. That resolver merges the features of
 * build-time and target dependencies, and from 0.10 spirv-std's macros turn on `std` in
 * spirv-std-types, which shaders use too. With older releases, harm depends on the other crates.
 */
export function oldResolver(checked: ShaderUnderCheck): Problem[] {
  const { lock, subject } = checked;
  const release = subject.project.source?.version?.replace(/-.*/, '') ?? '';
  const sharesCrates = !lock || lock.named('spirv-std-types').length > 0;
  const problem = sharesCrates && matchesRequirement(release, '>=0.10') && firstResolver(checked);
  return problem ? [problem] : [];
}

export function unknownFeatures({ own, subject }: ShaderUnderCheck): Problem[] {
  const declared = tableAt(own.toml, 'features');
  // An optional dependency is also a feature, unless some feature refers to it as `dep:NAME`.
  const featureValues = Object.values(declared).flat();
  const known = [
    ...Object.keys(declared),
    ...own.dependencies
      .filter(({ optional, key }) => optional && !featureValues.includes(`dep:${key}`))
      .map(({ key }) => key),
  ];
  return subject.settings.features
    .flatMap((list) => list.split(/[\s,]+/))
    .filter((name) => /^[^/]+$/.test(name) && name !== 'default' && !known.includes(name))
    .map((name) => {
      const suggestion = nearest(name, known);
      const others = known.length > 0 ? `, or choose from: ${known.join(', ')}` : '';
      return {
        diagnosis: 'unknown-feature',
        message: `${own.name} has no feature \`${name}\``,
        hint: suggestion ? `did you mean \`${suggestion}\`?` : `leave it out${others}`,
        failure: 'certain',
      };
    });
}

export function outputIsFile({
  subject: { request, settings },
  context,
}: ShaderUnderCheck): Problem[] {
  if ((request.mode ?? 'build') !== 'build') return [];
  const existing = ancestorsOf(resolve(context.cwd, settings.outputDir)).find(statOf);
  if (existing === undefined || statOf(existing)?.isDirectory()) return [];
  const message = `${shown(existing, context)} is a file, so it cannot hold the outputs`;
  const hint = `name a folder, such as \`--output-dir ${shown(dirname(existing), context)}\``;
  return [{ diagnosis: 'output-is-file', message, hint, failure: 'certain' }];
}

/** Returns the Rust that will compile the shader, or null if unknown. It need not be installed. */
async function expectedRust({
  subject: { request, source },
  context,
}: ShaderUnderCheck): Promise<{ name: string; minor: number } | null> {
  let facts = source && !request.toolchain ? knownFacts(source, context) : null;
  if (source && !facts && !request.toolchain) {
    await using checkouts = new Checkouts(context);
    facts = await checkouts.of(source, null);
  }
  const choice = chooseToolchain(request, facts?.pin ?? null, context);
  if (!choice) return null;
  // A nightly's date gives its Rust version only roughly. Rust-GPU releases pin one of the last
  // nightlies of a version, so for them the older guess is right.
  const minor = choice.installed
    ? minorOf(choice.installed.compiler)
    : minorOfChannel(choice.name, source?.kind === CRATES_IO ? 'older' : 'newer');
  return minor === null ? null : { name: choice.name, minor };
}

type Downgrade = Record<'path' | 'table' | 'key' | 'from' | 'to', string>;

/**
 * Lists the manifest values that must be lowered for Rust 1.`minor` to accept the project. cargo
 * parses the `edition` of every local package, but checks `rust-version` only in those it compiles.
 */
function manifestDowngrades(checked: ShaderUnderCheck, minor: number): Downgrade[] {
  const { workspace, context } = checked;
  const found: Downgrade[] = [];
  const { table, value } = namedResolver(checked);
  if (value === '3' && !isWithin(minor, RESOLVER_3))
    found.push({ path: workspace.root.path, table, key: 'resolver', from: value, to: '2' });
  const readsEveryEdition = isWithin(minor, MODERN_CARGO);
  for (const { path, edition } of readsEveryEdition ? [] : workspace.localPackages([]))
    if (!readsEdition(minor, edition, path))
      found.push({ path, table: 'package', key: 'edition', from: edition, to: '2021' });
  if (context.env.RUSTGPU_CARGOFLAGS?.includes('--ignore-rust-version')) return found;

  for (const crate of checked.localCrates(isSurelyCompiled)) {
    const key = 'rust-version';
    const own = packageTable(crate)?.[key];
    const shared = tableAt(workspace.manifests.rootOf(crate).toml, 'workspace', 'package');
    const from = textOf(tableAt(own).workspace ? shared[key] : own);
    if (from !== null && Number(from.split('.')[1]) > minor)
      found.push({ path: crate.path, table: 'package', key, from, to: `1.${minor}` });
  }
  return found;
}

export async function tooNewManifests(checked: ShaderUnderCheck): Promise<Problem[]> {
  const { subject, context } = checked;
  // If the source or the toolchain is unavailable, the install step reports that later.
  const rust = await expectedRust(checked).catch((error: unknown) => {
    if (hasCode(error, 'cancelled')) throw error;
    return null;
  });
  // The install step also reports a lockfile or a shader's own edition that is too new.
  if (!rust || whyTooNew(subject.project, rust.minor, rust.name)) return [];
  const { minor } = rust;
  const fixes = manifestDowngrades(checked, minor).slice(0, MAX_MANIFESTS);
  if (fixes.length === 0) return [];
  const found = fixes.map(
    ({ path, key, from }) => `\n  ${shown(path, context)} has ${key} = "${from}"`,
  );
  const steps = fixes.map(({ path, table, key, to }) =>
    setThis(path, table, { [key]: to }, context),
  );
  return [
    {
      diagnosis: 'manifest-too-new',
      message: `the project is too new for Rust 1.${minor}, which compiles its shaders${found.join('')}`,
      hint: `move to a newer Rust-GPU, or ${inTurn(steps)}`,
      failure: 'certain',
    },
  ];
}
