// Writes the Cargo.toml of our copy of spirv-builder. cargo accepts a `paths` override only if it has
// the same dependencies as the original, but it does not compare their features. So the copy keeps
// its dependency on the backend, under a feature that nobody turns on.
import { relative } from 'node:path';
import { stringify } from 'smol-toml';
import { BACKEND_CRATE } from '../../model/source';
import { parseSourceId } from '../../project/origin';
import type { Table } from '../../project/toml';
import { groupBy } from '../../support/group';
import type { BuilderDependency, BuilderPackage } from './metadata';

export const BUILD_SCRIPT = 'rgpu-toolchain-build.rs';

/**
 * The original's features, but none of them compiles the backend. One that did now turns on the
 * feature `rustc_codegen_spirv`, which tells spirv-builder and our build script that it is wanted.
 */
function featuresOf({ features }: BuilderPackage): Table {
  const rewrite = (item: string): string[] => {
    if (item.startsWith(`${BACKEND_CRATE}?/`)) return [];
    const isBackend = item === `dep:${BACKEND_CRATE}` || item.startsWith(`${BACKEND_CRATE}/`);
    return [isBackend ? BACKEND_CRATE : item];
  };
  const rewritten = Object.entries({ [BACKEND_CRATE]: [], ...features }).map(
    ([name, items]): [string, string[]] => [
      name,
      [...new Set(items.flatMap(rewrite))].filter((it) => it !== name),
    ],
  );
  return {
    ...Object.fromEntries(rewritten),
    'never-compile-the-backend': [`dep:${BACKEND_CRATE}`],
  };
}

/** In a git source, a sibling crate is named by the same URL and reference as spirv-builder itself. */
function originOf({ source, registry }: BuilderDependency): Table {
  const origin = parseSourceId(source ?? '');
  if (origin.kind !== 'git') return registry === null ? {} : { 'registry-index': registry };
  const [, kind, name] = /^(\w+)=(.*)/.exec(origin.reference) ?? [];
  return { git: origin.url, ...(kind && { [kind]: name }) };
}

function dependencyTables(dependencies: BuilderDependency[]): Table {
  const entryOf = (it: BuilderDependency): [string, Table] => {
    const origin = originOf(it);
    const fields = {
      // cargo reports `*` for a git dependency without a version, which also admits prereleases.
      ...(!(it.req === '*' && origin.git) && { version: it.req }),
      ...origin,
      ...(it.rename !== null && { package: it.name }),
      optional: it.optional,
      'default-features': it.uses_default_features,
      features: it.features,
    };
    return [it.rename ?? it.name, fields];
  };
  const tables = groupBy(dependencies, ({ kind }) => `${kind ? `${kind}-` : ''}dependencies`);
  return Object.fromEntries(
    [...tables].map(([name, entries]) => [name, Object.fromEntries(entries.map(entryOf))]),
  );
}

/** `sourceId` is spirv-builder's `source` in the lockfile. */
export function manifestOfCopy(builder: BuilderPackage, sourceId: string): string {
  const { name, version, edition, folder, library } = builder;
  // `cargo metadata` does not escape a `+` or `%` in a git reference, but the lockfile does.
  const isSibling = ({ source }: BuilderDependency): boolean =>
    source?.split('#')[0] === builder.source?.split('#')[0];
  const all = builder.dependencies.map((it) => (isSibling(it) ? { ...it, source: sourceId } : it));
  const byTarget = groupBy(all, ({ target }) => target);
  const targets = [...byTarget].flatMap(([target, dependencies]): [string, Table][] =>
    target === null ? [] : [[target, dependencyTables(dependencies)]],
  );
  return stringify({
    package: { name, version, edition, build: BUILD_SCRIPT },
    lib: { name: library.name, path: relative(folder, library.src_path).replaceAll('\\', '/') },
    features: featuresOf(builder),
    ...dependencyTables(byTarget.get(null) ?? []),
    target: Object.fromEntries(targets),
    // cargo hides the warnings of a downloaded crate, but would show those of the copy.
    lints: { rust: { warnings: 'allow' } },
    // Without this, a cache inside a project would make the copy part of that project's workspace.
    workspace: {},
  });
}
