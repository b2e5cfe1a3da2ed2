// The checks that follow one project from its source to the sysroot slot.
import {
  SPIRV_TOOLS_ADVICE,
  acceptableTools,
  hasSpirvTools,
  missingCxxCompiler,
} from '../../builder/tools';
import { findCached } from '../../look-up';
import { minorOf } from '../../model/compiler';
import { minorOfChannel, satisfiesPin } from '../../model/pin';
import { describeSource } from '../../model/source';
import { toolchainOption } from '../../options';
import { probedByReceipt } from '../../report';
import { resolveSource } from '../../resolve';
import { describeRemedy, findBadDependencies } from '../../shader/known-bad';
import { divertWarnings } from '../../support/context';
import { platform } from '../../support/platform';
import { statOf } from '../../support/read';
import { missingComponents } from '../../toolchain/components';
import { findNamedToolchain } from '../../toolchain/locate';
import { checkAgainstPin, findPinnedToolchain } from '../../toolchain/pin';
import { findMisfit } from '../../toolchain/project-fit';
import { probeToolchain, verifyBackend } from '../../toolchain/rustc';
import { readMarker, slotHolds, slotOf } from '../../toolchain/slot';
import { type Check, error, ok, warning } from './check';

const INSTALL = 'run `rgpu-toolchain install`';

export const project: Check = async (known) => {
  const warnings: string[] = [];
  known.resolution = await resolveSource(known.options, divertWarnings(known.context, warnings));
  const { source } = known.resolution;
  const doubts = [...new Set(warnings)].map((text) => {
    const [problem = '', remedy] = text.split(/; (?=run )/);
    return warning(problem, remedy ?? 'see `rgpu-toolchain resolve`');
  });
  return [...(source ? [ok(describeSource(source))] : []), ...doubts];
};

export const dependencies: Check = ({ resolution, context }) => {
  const { source, reading } = resolution ?? {};
  if (!source || !reading) return [];
  const bad = reading.project.packages.flatMap(({ name }) =>
    findBadDependencies(reading.project, name, source, context),
  );
  return bad.length === 0
    ? [ok('none is known to be bad')]
    : bad.map((it) => warning(it.problem, describeRemedy(it)));
};

export const toolchain: Check = async (known) => {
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

export const backend: Check = async (known) => {
  const { options, context, resolution, toolchain } = known;
  if (!resolution?.source || !toolchain) return [];
  const entry = findCached(resolution.source, toolchain, options, context);
  if (!entry) return [warning('not installed', INSTALL)];
  known.entry = entry;
  await verifyBackend(entry.path, toolchain, context);
  return [ok(entry.path)];
};

export const components: Check = ({ toolchain, entry }) => {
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

export const tools: Check = ({ options, context, entry }) => {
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

export const slot: Check = ({ toolchain, entry }) => {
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
