// Why does this project not build? Each check only reads, and one that fails stops no other.
import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import semver from 'semver';
import { engines } from '../../package.json';
import {
  SPIRV_TOOLS_ADVICE,
  acceptableTools,
  hasSpirvTools,
  missingCxxCompiler,
} from '../builder/tools';
import type { Entry } from '../cache/entry';
import { findCached } from '../look-up';
import { type InstallOptions, registryOptions, toolchainOption } from '../options';
import { checkRegistry, scopeToken } from '../prebuilt/check-registry';
import { probedByReceipt } from '../report';
import { type Resolution, resolveSource } from '../resolve';
import { describeRemedy, findBadDependencies } from '../shader/known-bad';
import { describeSource } from '../source/source';
import { type Context, divertWarnings, throwIfCancelled } from '../support/context';
import { toRgpuError } from '../support/errors';
import { platform } from '../support/platform';
import { statOf } from '../support/read';
import { missingComponents } from '../toolchain/components';
import { isInherited } from '../toolchain/environment';
import { findNamedToolchain } from '../toolchain/locate';
import {
  checkAgainstPin,
  findPinnedToolchain,
  minorOfChannel,
  satisfiesPin,
} from '../toolchain/pin';
import { findMisfit } from '../toolchain/project-fit';
import { probeToolchain, verifyBackend } from '../toolchain/rustc';
import { findRustup } from '../toolchain/rustup';
import { readMarker, slotHolds, slotOf } from '../toolchain/slot';
import { type Toolchain, minorOf } from '../toolchain/toolchain';
import { listItems } from './inventory';

export interface Finding {
  check: string;
  /** An `error` stops a build; a `warning` may. */
  status: 'ok' | 'warning' | 'error';
  message: string;
  remedy: string | null;
}

export interface Diagnosis {
  ok: boolean;
  findings: Finding[];
}

type Verdict = Omit<Finding, 'check'>;

const ok = (message: string): Verdict => ({ status: 'ok', message, remedy: null });
const warning = (message: string, remedy: string): Verdict => ({
  status: 'warning',
  message,
  remedy,
});
const error = (message: string, remedy: string): Verdict => ({ status: 'error', message, remedy });
const INSTALL = 'run `rgpu-toolchain install`';

/** What the checks have found out so far, for those that come later. */
interface Case {
  options: InstallOptions;
  context: Context;
  resolution?: Resolution;
  toolchain?: Toolchain;
  entry?: Entry;
}

type Check = (known: Case) => Verdict[] | Promise<Verdict[]>;

const node: Check = () => [
  semver.satisfies(process.version, engines.node, { includePrerelease: true })
    ? ok(process.version)
    : error(`${process.version} is too old`, `install Node ${engines.node}`),
];

const cache: Check = ({ context: { home } }) => {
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

const project: Check = async (known) => {
  const warnings: string[] = [];
  known.resolution = await resolveSource(known.options, divertWarnings(known.context, warnings));
  const { source } = known.resolution;
  const doubts = [...new Set(warnings)].map((text) => {
    const [problem = '', remedy] = text.split(/; (?=run )/);
    return warning(problem, remedy ?? 'see `rgpu-toolchain resolve`');
  });
  return [...(source ? [ok(describeSource(source))] : []), ...doubts];
};

const dependencies: Check = ({ resolution, context }) => {
  const { source, reading } = resolution ?? {};
  if (!source || !reading) return [];
  const bad = reading.project.packages.flatMap(({ name }) =>
    findBadDependencies(reading.project, name, source, context),
  );
  return bad.length === 0
    ? [ok('none is known to be bad')]
    : bad.map((it) => warning(it.problem, describeRemedy(it)));
};

const rustup: Check = ({ options, context }) => {
  const program = findRustup(context);
  if (program !== null) return [ok(program)];
  if (toolchainOption(options, context) !== null) return [ok('not installed, and not needed')];
  return [
    warning('not installed', "install rustup, or name a toolchain's folder with --toolchain"),
  ];
};

const toolchain: Check = async (known) => {
  const { options, context, resolution } = known;
  const [named, pin] = [toolchainOption(options, context), resolution?.pin ?? null];
  const name = named ?? pin?.channel;
  if (name === undefined) return [];
  const found = named
    ? findNamedToolchain(named, context)
    : pin && findPinnedToolchain(pin, context);
  const minor = found ? minorOf(found.compiler) : minorOfChannel(name);
  const misfit = resolution?.reading && findMisfit(resolution.reading.project, minor, name);
  const verdicts = misfit ? [error(misfit.message, misfit.hint)] : [];
  if (!found)
    return [error(`${name} is not installed`, 'run `rgpu-toolchain install --yes`'), ...verdicts];
  known.toolchain = await probeToolchain(found, context);
  if (!named) checkAgainstPin(found, pin, false, context);
  const { version } = found.compiler;
  const isPinned = pin === null || satisfiesPin(found, pin);
  return [
    isPinned
      ? ok(version)
      : warning(
          `${version} is not the pinned ${pin.channel}`,
          'leave out --toolchain and RGPU_TOOLCHAIN',
        ),
    ...verdicts,
  ];
};

const backend: Check = async (known) => {
  const { options, context, resolution, toolchain } = known;
  if (!resolution?.source || !toolchain) return [];
  const entry = findCached(resolution.source, toolchain, options, context);
  if (!entry) return [warning('not installed', INSTALL)];
  known.entry = entry;
  await verifyBackend(entry.path, toolchain, context);
  return [ok(entry.path)];
};

const components: Check = ({ toolchain, entry }) => {
  if (!toolchain) return [];
  const remedy = (component: string): string =>
    toolchain.name
      ? `run \`rustup component add --toolchain ${toolchain.name} ${component}\``
      : `add ${component} to ${toolchain.sysroot}`;
  const toBuild = entry ? [] : missingComponents(toolchain.sysroot, ['rustc-dev']);
  const verdicts = [
    ...missingComponents(toolchain.sysroot, ['rust-src']).map((it) =>
      error(`${it} is missing`, remedy(it)),
    ),
    ...toBuild.map((it) =>
      warning(`${it} is missing, which only building the backend needs`, remedy(it)),
    ),
  ];
  return verdicts.length > 0 ? verdicts : [ok('all that is needed')];
};

const tools: Check = ({ options, context, entry }) => {
  if ((entry?.receipt.tools ?? acceptableTools(options, context)[0]) === 'installed') {
    return [
      hasSpirvTools(context)
        ? ok('SPIRV-Tools on PATH')
        : error('spirv-opt or spirv-val is not on PATH', SPIRV_TOOLS_ADVICE),
    ];
  }
  if (entry) return [ok('SPIRV-Tools are in the backend, so no C++ compiler is needed')];
  const missing = missingCxxCompiler(null, context);
  return [
    missing === null
      ? ok('a C++ compiler for SPIRV-Tools')
      : warning(
          `the C++ compiler ${missing} is missing, which only building the backend needs`,
          platform.cxxAdvice,
        ),
  ];
};

const slot: Check = ({ toolchain, entry }) => {
  if (!toolchain || !entry) return [];
  const place = slotOf(probedByReceipt(toolchain, entry));
  if (slotHolds(place, entry)) return [ok(place.path)];
  const foreign = statOf(place.rivalPath)
    ? place.rivalPath
    : statOf(place.path) && !readMarker(place)
      ? place.path
      : null;
  if (foreign) return [warning(`${foreign} is not ours`, `remove it, then ${INSTALL}`)];
  return [warning('`-Zcodegen-backend=spirv` would not load this backend', INSTALL)];
};

const variables: Check = ({ context: { env } }) => {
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

const registries: Check = async ({ options, context }) => {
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

const CHECKS = {
  node,
  cache,
  project,
  dependencies,
  rustup,
  toolchain,
  backend,
  components,
  tools,
  slot,
  variables,
  registries,
};

export async function diagnose(options: InstallOptions, context: Context): Promise<Diagnosis> {
  const known: Case = { options, context };
  const findings: Finding[] = [];
  for (const [check, examine] of Object.entries(CHECKS)) {
    try {
      findings.push(...(await examine(known)).map((verdict) => ({ check, ...verdict })));
    } catch (cause) {
      const { message, hint } = toRgpuError(cause);
      findings.push({ check, ...error(message, hint) });
    }
    throwIfCancelled(context);
  }
  return { ok: findings.every(({ status }) => status !== 'error'), findings };
}
