// The settings in a Cargo.toml's `metadata.rust-gpu` table that cargo-gpu obeys and we do not, each
// with advice on what to do instead.
import type { Request } from '../../model/request';
import type { Project, ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';

const BY_COMMAND = 'run `check` or `clippy` for those';

export const IGNORED_SETTINGS = {
  build: {
    watch: 'run `watch` or pass --watch',
    'path-to-crate': 'name the crate with `shader-crate` under `install`',
    'cargo-cmd': BY_COMMAND,
    'cargo-cmd-like-rustc': BY_COMMAND,
    'allow-no-artifacts': BY_COMMAND,
    'rustc-codegen-spirv-location': 'run `install --from-file` with that backend',
    'toolchain-overwrite': 'run with --toolchain or RGPU_TOOLCHAIN',
    'toolchain-rustc-version': 'the version is read from the toolchain',
  },
  install: {
    'auto-install-rust-toolchain': 'run with --yes or RGPU_YES=1, as a project cannot consent',
    'rebuild-codegen': 'run with --rebuild-codegen',
    'clear-target': 'run `prune` to clear build folders',
    'build-script': 'run `build --build-script`',
    'force-overwrite-lockfiles-v4-to-v3': 'lockfiles are never rewritten',
  },
} satisfies Record<string, Record<string, string>>;

/**
 * Returns a warning for each ignored setting that the package has. A setting that is `false` asks
 * for nothing and gets no warning. The exception is `clear-target`: cargo-gpu turns it on by
 * default, so `false` is a request too.
 */
export function ignoredSettingWarnings(
  { settings }: ShaderPackage,
  section: keyof typeof IGNORED_SETTINGS,
): string[] {
  const known: Record<string, string> = IGNORED_SETTINGS[section];
  return Object.entries(settings[section]).flatMap(([spelling, value]) => {
    const key = spelling.replace(/[A-Z]/g, (it) => `-${it.toLowerCase()}`);
    if (!Object.hasOwn(known, key) || (value === false && key !== 'clear-target')) return [];
    return `ignoring cargo-gpu's setting metadata.rust-gpu.${section}.${key}; ${known[key]}`;
  });
}

export function warnOfInstallSettings(
  { project }: { project: Project | null },
  { isAboutCrate }: Request,
  context: Context,
): void {
  for (const shader of (isAboutCrate && project?.packages) || [])
    for (const message of ignoredSettingWarnings(shader, 'install')) warn(context, message);
}
