// The checks of `doctor` that are about the machine, and not about one project.
import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import semver from 'semver';
import { engines } from '../../../package.json';
import { checkRegistry } from '../../prebuilt/check-registry';
import { type PrebuiltId, sharedRevision } from '../../prebuilt/identity';
import { EMPTY_KEYS } from '../../prebuilt/signature';
import { scopeToken } from '../../prebuilt/token';
import { toRgpuError } from '../../support/errors';
import { statOf } from '../../support/read';
import { isWithheld } from '../../toolchain/environment';
import { findRustup } from '../../toolchain/rustup';
import { listBackends } from '../inventory';
import { type DoctorState, type Check, type Verdict, error, ok, warning } from './check';

export const node: Check = () => [
  semver.satisfies(process.version, engines.node, { includePrerelease: true })
    ? ok(process.version)
    : error(`${process.version} is too old`, `install Node ${engines.node}`),
];

export const cache: Check = ({ context: { home } }) => {
  const items = listBackends(home);
  const damaged = items.filter((item) => !item.isUsable).map((item) => item.key);
  if (damaged.length > 0)
    return [warning(`damaged: ${damaged.join(', ')}`, 'run `rgpu-toolchain verify --repair`')];
  let existing = home;
  while (!statOf(existing) && dirname(existing) !== existing) existing = dirname(existing);
  if (!statOf(existing)?.isDirectory())
    return [error(`${existing} is not a folder`, 'set RGPU_HOME to a folder')];
  try {
    accessSync(existing, constants.W_OK);
  } catch {
    return [warning(`${home} is read-only`, 'to install more, set RGPU_HOME to a writable folder')];
  }
  return [ok(`${home}, ${items.length === 1 ? '1 backend' : `${items.length} backends`}`)];
};

export const rustup: Check = ({ request, context }) => {
  const program = findRustup(context);
  if (program !== null) return [ok(program)];
  if (request.toolchain) return [ok('not installed, and not needed')];
  return [
    warning('not installed', "install rustup, or name a toolchain's folder with --toolchain"),
  ];
};

export const variables: Check = ({ context: { env } }) => {
  const set = Object.keys(env).filter((name) => env[name]);
  const obeyed = set.filter((name) => name.startsWith('RUSTGPU_'));
  const ignored = set.filter(
    (name) =>
      isWithheld(name) && /^(RUST|CLIPPY|MIRI|CARGO_(BUILD|PROFILE|ENCODED|UNSTABLE))/.test(name),
  );
  const verdicts = [
    ...(ignored.length > 0
      ? [
          warning(
            `not passed on to cargo: ${ignored.join(', ')}`,
            'give rustc flags for shaders in RUSTGPU_RUSTFLAGS',
          ),
        ]
      : []),
    ...(obeyed.length > 0
      ? [
          warning(
            `these change every build: ${obeyed.join(', ')}`,
            'unset any that you did not mean',
          ),
        ]
      : []),
  ];
  return verdicts.length > 0 ? verdicts : [ok('none interferes')];
};

/**
 * The prebuilt backends that the command `install` would ask a registry for. Empty if the toolchain
 * or the Rust-GPU source is unknown, or if the source is a local checkout.
 */
function wantedBackends({ request, resolution, toolchain }: DoctorState): PrebuiltId[] {
  const source = resolution?.source && sharedRevision(resolution.source);
  if (!source || !toolchain) return [];
  const { compiler, host } = toolchain;
  return request.tools.map((tools) => ({ source, compiler, host, tools }));
}

export const registries: Check = async (state) => {
  const { request, context } = state;
  const { registries, trustedKeys } = request;
  const { RGPU_TRUSTED_KEYS: keysVariable, ...env } = context.env;
  const isEmpty = keysVariable !== undefined && trustedKeys.length === 0;
  const verdicts = isEmpty ? [warning(EMPTY_KEYS.message, EMPTY_KEYS.hint)] : [];
  if (registries.length === 0) return [...verdicts, ok('only the default one')];
  const scoped = scopeToken(registries, { ...context, env });
  const asVerdict = (cause: unknown): Verdict => {
    const { code, message, hint } = toRgpuError(cause);
    const stopsInstall = !state.entry && ['signature-invalid', 'digest-mismatch'].includes(code);
    return (stopsInstall ? error : warning)(message, hint);
  };
  for (const location of registries) {
    const checking = checkRegistry(location, trustedKeys, scoped, wantedBackends(state));
    verdicts.push(await checking.then(ok, asVerdict));
  }
  return verdicts;
};
