// Asks cargo about a project's spirv-builder: where its files are, what its manifest means once
// everything inherited is filled in, and which of its features the project turns on.
import { dirname } from 'node:path';
import * as v from 'valibot';
import type { Tools } from '../../model/backend-id';
import { BACKEND_CRATE, withoutCredentials } from '../../model/source';
import { type Context, step } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { parseJson, realPath } from '../../support/read';
import { Cargo } from '../../toolchain/cargo';
import type { ProbedToolchain } from '../../toolchain/identify';
import { unavailableDependency } from '../../toolchain/unavailable';
import { BUILDER_CRATE, BUILD_UNAIDED, cannotServe, lockfileIn } from './locked';

const TEXTS = v.array(v.string());
const TEXT_OR_NULL = v.nullish(v.string(), null);

const DEPENDENCY = v.object({
  name: v.string(),
  source: TEXT_OR_NULL,
  req: v.string(),
  kind: v.nullish(v.picklist(['dev', 'build']), null),
  rename: TEXT_OR_NULL,
  optional: v.boolean(),
  uses_default_features: v.boolean(),
  features: TEXTS,
  target: TEXT_OR_NULL,
  registry: TEXT_OR_NULL,
});

const PACKAGE = v.object({
  id: v.string(),
  name: v.string(),
  version: v.string(),
  edition: v.string(),
  source: TEXT_OR_NULL,
  manifest_path: v.string(),
  dependencies: v.array(DEPENDENCY),
  features: v.record(v.string(), TEXTS),
  targets: v.array(v.object({ name: v.string(), kind: TEXTS, src_path: v.string() })),
});

const METADATA = v.object({
  workspace_root: v.string(),
  packages: v.array(PACKAGE),
  resolve: v.object({ nodes: v.array(v.object({ id: v.string(), features: TEXTS })) }),
});

export type BuilderDependency = v.InferOutput<typeof DEPENDENCY>;

export interface BuilderPackage extends v.InferOutput<typeof PACKAGE> {
  folder: string;
  library: { name: string; src_path: string };
  /** The kind of SPIRV-Tools that the project's features ask of the backend. */
  tools: Tools;
  /** Whether it comes from a [patch] of another source. */
  isPatched: boolean;
}

function failureOf(stderr: string, root: string, context: Context): RgpuError {
  if (/--locked was passed/.test(stderr))
    return cannotServe(
      `${lockfileIn(root)} is out of date`,
      `run \`cargo update --workspace\` in ${root}, and then this again`,
    );
  const { hint = 'fix what cargo reports', diagnosis } =
    unavailableDependency(stderr, context) ?? {};
  const message = `cargo cannot read the workspace in ${root}\n${excerpt(withoutCredentials(stderr))}`;
  const code = context.offline && diagnosis ? 'offline' : 'supply-failed';
  return new RgpuError(code, message, hint, { diagnosis });
}

function builderIn(metadata: v.InferOutput<typeof METADATA>): BuilderPackage | null {
  const found = metadata.packages.find(({ name }) => name === BUILDER_CRATE);
  if (!found) return null;
  const folder = dirname(found.manifest_path);
  if (found.source === null)
    throw cannotServe(
      `\`paths\` in cargo's config already replaces spirv-builder with ${folder}`,
      `remove that entry, or ${BUILD_UNAIDED}`,
    );
  const library = found.targets.find(({ kind }) => kind.includes('lib'));
  const backends = found.dependencies.filter(({ name }) => name === BACKEND_CRATE);
  const isFamiliar =
    backends.length > 0 &&
    backends.every(({ optional, rename }) => optional && rename === null) &&
    !found.targets.some(({ kind }) => kind.includes('custom-build'));
  if (!library || !isFamiliar)
    throw cannotServe(
      `the spirv-builder in ${folder} has a build script, or no optional dependency on ${BACKEND_CRATE}`,
      `use a Rust-GPU whose spirv-builder is like the published ones, or ${BUILD_UNAIDED}`,
    );
  const features = metadata.resolve.nodes.find(({ id }) => id === found.id)?.features ?? [];
  // With both features on, the backend uses the compiled tools.
  const isInstalled =
    features.includes('use-installed-tools') && !features.includes('use-compiled-tools');
  const isPatched = metadata.packages
    .flatMap(({ dependencies }) => dependencies)
    .some(
      (it) => it.name === BUILDER_CRATE && it.source?.split('#')[0] !== found.source?.split('#')[0],
    );
  return { ...found, folder, library, tools: isInstalled ? 'installed' : 'compiled', isPatched };
}

/** Runs in the project, so that its vendored sources and patches apply. It changes no file there. */
export async function describeBuilder(
  root: string,
  toolchain: ProbedToolchain,
  context: Context,
): Promise<BuilderPackage> {
  step(context, "asking cargo for the project's spirv-builder");
  const cargo = Cargo.modern(toolchain, context).with({ CARGO_CACHE_RUSTC_INFO: '0' });
  const args = ['metadata', '--format-version=1', '--locked', '--filter-platform', toolchain.host];
  // An optional spirv-builder is listed only when a feature turns it on.
  for (const more of [[], ['--all-features']]) {
    const { ok, stdout, stderr } = await cargo.run([...args, ...more], root);
    const metadata = ok ? parseJson(stdout, METADATA) : null;
    if (!metadata) throw failureOf(stderr, root, context);
    if (realPath(metadata.workspace_root) !== root)
      throw cannotServe(
        `cargo does not use ${lockfileIn(root)}, because that folder is in the workspace ${metadata.workspace_root}`,
        'delete that lockfile, and run this again',
      );
    const builder = builderIn(metadata);
    if (builder) return builder;
  }
  throw cannotServe(
    `no package in ${root} depends on spirv-builder on ${toolchain.host}`,
    'leave out --for on this platform',
  );
}
