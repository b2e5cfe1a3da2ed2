// The checks of the command `doctor` for what one project needs: its Rust-GPU source, the toolchain
// and its components, the backend, SPIRV-Tools, and the backend's copy in the toolchain's sysroot.
import { findCached } from '../../backend/find';
import { resolveWithPin } from '../../backend/resolve';
import { sysrootCopyHolds, sysrootCopyOf } from '../../backend/sysroot-copy';
import { SPIRV_TOOLS_ADVICE, hasSpirvTools, missingCxxCompiler } from '../../backend/tools';
import { minorOf, minorOfChannel, satisfiesPin } from '../../model/compiler';
import { describeSource } from '../../model/source';
import { whyTooNew } from '../../project/too-new';
import { warnOfIgnoredSettings } from '../../shader/plan/settings';
import { holdingWarnings } from '../../support/context';
import { readMarker } from '../../support/owned-file';
import { platform } from '../../support/platform';
import { statOf } from '../../support/read';
import { checkAgainstPin, chooseToolchain } from '../../toolchain/choose';
import { probeToolchain, verifyBackend } from '../../toolchain/rustc';
import { missingComponents } from '../../toolchain/rustup';
import { type Check, error, ok, verdictOn, warning } from './check';

const INSTALL = 'run `rgpu-toolchain install`';

export const project: Check = async (known) => {
  const { context, warnings } = holdingWarnings(known.context);
  known.resolution = await resolveWithPin(known.request, context);
  const { source, project } = known.resolution;
  for (const shader of project?.packages ?? []) warnOfIgnoredSettings(shader, context);
  const concerns = [...new Set(warnings)].map((text) => {
    const [problem = '', remedy] = text.split(/; (?=run |did you mean |the next build )/);
    return warning(problem, remedy ?? 'see `rgpu-toolchain resolve`');
  });
  return [...(source ? [ok(describeSource(source))] : []), ...concerns];
};

export const toolchain: Check = async (known) => {
  const { request, context, resolution } = known;
  const pin = resolution?.pin ?? null;
  const choice = chooseToolchain(request, pin, context);
  if (!choice) return [];
  const { name, installed: found } = choice;
  const minor = found ? minorOf(found.compiler) : minorOfChannel(name);
  const tooNew = resolution?.project && whyTooNew(resolution.project, minor, name);
  const verdicts = tooNew ? [verdictOn(tooNew)] : [];
  if (!found)
    return [error(`${name} is not installed`, 'run `rgpu-toolchain install --yes`'), ...verdicts];
  known.toolchain = await probeToolchain(found, context);
  if (!request.toolchain) checkAgainstPin(found, pin, request, context);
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
  const { request, context, resolution, toolchain } = known;
  if (!resolution?.source || !toolchain) return [];
  const entry = findCached(resolution.source, toolchain, request, context);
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

export const tools: Check = ({ request, context, entry, toolchain }) => {
  if ((entry?.receipt.tools ?? request.tools[0]) === 'installed') {
    return [
      hasSpirvTools(context)
        ? ok('SPIRV-Tools on PATH')
        : error('spirv-opt or spirv-val is not on PATH', SPIRV_TOOLS_ADVICE),
    ];
  }
  if (entry) return [ok('SPIRV-Tools are in the backend, so no C++ compiler is needed')];
  const missing = missingCxxCompiler(toolchain?.host ?? null, context);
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
  const place = sysrootCopyOf(toolchain);
  if (sysrootCopyHolds(place, entry)) return [ok(place.path)];
  const foreign = statOf(place.conflictingPath)
    ? place.conflictingPath
    : statOf(place.path) && !readMarker(place)
      ? place.path
      : null;
  if (foreign) return [warning(`${foreign} is not ours`, `remove it, then ${INSTALL}`)];
  return [warning('`-Zcodegen-backend=spirv` would not load this backend', INSTALL)];
};
