// The checks that hold for every project on this machine.
import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import semver from 'semver';
import { engines } from '../../../package.json';
import { registryOptions, toolchainOption } from '../../options';
import { checkRegistry } from '../../prebuilt/check-registry';
import { scopeToken } from '../../prebuilt/token';
import { toRgpuError } from '../../support/errors';
import { statOf } from '../../support/read';
import { isInherited } from '../../toolchain/environment';
import { findRustup } from '../../toolchain/rustup';
import { listItems } from '../inventory';
import { type Check, type Verdict, error, ok, warning } from './check';

export const node: Check = () => [
  semver.satisfies(process.version, engines.node, { includePrerelease: true })
    ? ok(process.version)
    : error(`${process.version} is too old`, `install Node ${engines.node}`),
];

export const cache: Check = ({ context: { home } }) => {
  const items = listItems(home);
  const damaged = items.filter((item) => !item.isWhole).map((item) => item.key);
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
  return [ok(`${home}, ${items.length === 1 ? '1 entry' : `${items.length} entries`}`)];
};

export const rustup: Check = ({ options, context }) => {
  const program = findRustup(context);
  if (program !== null) return [ok(program)];
  if (toolchainOption(options, context) !== null) return [ok('not installed, and not needed')];
  return [
    warning('not installed', "install rustup, or name a toolchain's folder with --toolchain"),
  ];
};

export const variables: Check = ({ context: { env } }) => {
  const set = Object.keys(env).filter((name) => env[name]);
  const obeyed = set.filter((name) => name.startsWith('RUSTGPU_'));
  const ignored = set.filter(
    (name) =>
      isInherited(name) && /^(RUST|CLIPPY|MIRI|CARGO_(BUILD|PROFILE|ENCODED|UNSTABLE))/.test(name),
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

export const registries: Check = async ({ options, context }) => {
  const { registries, trustedKeys } = registryOptions(options, context);
  if (registries.length === 0) return [ok('only the default one')];
  const verdicts: Verdict[] = [];
  for (const location of registries) {
    const asWarning = (cause: unknown): Verdict =>
      warning(toRgpuError(cause).message, toRgpuError(cause).hint);
    verdicts.push(
      await checkRegistry(location, trustedKeys, scopeToken(registries, context)).then(
        ok,
        asWarning,
      ),
    );
  }
  return verdicts;
};
