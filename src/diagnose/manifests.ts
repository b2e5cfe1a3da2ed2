// Checks for mistakes that can be seen in the Cargo.toml files and the build settings alone.
import { dirname, join, resolve } from 'node:path';
import { Checkouts } from '../backend/source/checkouts';
import { knownFacts } from '../backend/source/read-pin';
import { minorOf, minorOfChannel } from '../model/compiler';
import { CRATES_IO } from '../model/source';
import {
  type ManifestEdit,
  packageField,
  resolverEdit,
  resolverField,
} from '../project/edit/manifest-edit';
import { type LocalPackage, ancestorsOf } from '../project/manifests';
import { matchesRequirement } from '../project/requirement';
import { tableAt, textOf } from '../project/toml';
import { readsEdition, whyTooNew } from '../project/too-new';
import { hasCode, nearest } from '../support/errors';
import { isFile, statOf } from '../support/read';
import { chooseToolchain } from '../toolchain/choose';
import { MODERN_CARGO, RESOLVER_3, isWithin } from '../toolchain/features';
import { makeEdits, shown } from './advice';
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

/**
 * Returns a problem if the workspace uses cargo's feature resolver 1, explicitly or through its
 * edition. The caller decides whether that resolver does any harm to this shader.
 */
export function firstResolver({ workspace, context }: ShaderUnderCheck): Problem | null {
  const edit = resolverEdit(workspace);
  if (!edit) return null;
  return {
    diagnosis: 'old-resolver',
    message: `${shown(edit.path, context)} uses cargo's resolver 1, which turns \`std\` on in shaders`,
    hint: makeEdits([edit], context),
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

/** An edit of a manifest, with the value that it replaces. */
type Downgrade = ManifestEdit & { from: string };

/**
 * Lists the manifest values that must be lowered for Rust 1.`minor` to accept the project. cargo
 * parses the `edition` of every local package, but checks `rust-version` only in those it compiles.
 */
function manifestDowngrades(checked: ShaderUnderCheck, minor: number): Downgrade[] {
  const { workspace, context } = checked;
  const { manifests } = workspace;
  // Several packages may inherit one value.
  const found = new Map<string, Downgrade>();
  const lower = (field: ManifestEdit, value: string): void =>
    void found.set([field.path, ...field.keys].join(), {
      ...field,
      from: String(field.value),
      value,
    });

  const resolver = resolverField(workspace);
  if (resolver.value === '3' && !isWithin(minor, RESOLVER_3)) lower(resolver, '2');
  for (const crate of isWithin(minor, MODERN_CARGO) ? [] : workspace.localPackages([]))
    if (!readsEdition(minor, crate.edition, crate.path))
      lower(packageField(crate, 'edition', manifests), '2021');
  const ignoresRustVersion = context.env.RUSTGPU_CARGOFLAGS?.includes('--ignore-rust-version');
  for (const crate of ignoresRustVersion ? [] : checked.localCrates(isSurelyCompiled)) {
    const field = packageField(crate, 'rust-version', manifests);
    if (Number(textOf(field.value)?.split('.')[1]) > minor) lower(field, `1.${minor}`);
  }
  return [...found.values()];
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
    ({ path, keys, from }) => `\n  ${shown(path, context)} has ${keys.at(-1)} = "${from}"`,
  );
  return [
    {
      diagnosis: 'manifest-too-new',
      message: `the project is too new for Rust 1.${minor}, which compiles its shaders${found.join('')}`,
      hint: `move to a newer Rust-GPU, or ${makeEdits(fixes, context)}`,
      failure: 'certain',
    },
  ];
}
