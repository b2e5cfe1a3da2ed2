// Catches typos in the names of SPIR-V targets, capabilities and extensions, by comparing them with
// the lists in registry/spirv-names.json.
import { distance } from 'fastest-levenshtein';
import names from '../../registry/spirv-names.json';
import type { Context } from '../support/context';
import { isSwitchedOn } from '../support/environment';
import { nearest } from '../support/errors';
import type { GivenSettings, ShaderSettings } from '../model/shader-settings';
import { nearestTarget } from '../toolchain/target';
import type { Problem } from './shader-under-check';

export const SPIRV_NAMES: Record<'targets' | 'capabilities' | 'extensions', string[]> = {
  targets: names.targets,
  capabilities: names.capabilities,
  extensions: Object.keys(names.extensions),
};

const PREFIX = 'spirv-unknown-';
const SINGULAR = { targets: 'target', capabilities: 'capability', extensions: 'extension' };
/**
 * An unknown name counts as a typo if it is at most this many character edits from a known one. Any
 * other unknown name may be a real one that is newer than our lists.
 */
export const MAX_TYPO_DISTANCE = 2;

const short = (name: string): string => name.replace(PREFIX, '');

export function nearestName(list: keyof typeof SPIRV_NAMES, name: string): string | undefined {
  return list === 'targets' ? nearestTarget(name) : nearest(name, SPIRV_NAMES[list]);
}

function unknownAmong(list: keyof typeof SPIRV_NAMES, given: string[]): Problem[] {
  const isKnown = (it: string): boolean =>
    SPIRV_NAMES[list].includes(it) || names.otherSpellings.includes(it);
  // A Vulkan target may end in a SPIR-V version, as in `vulkan1.1-spv1.4`. That suffix is removed
  // before the name is looked up.
  const unknown = given.filter((it) => !isKnown(it.replace(/(?<=vulkan1\.\d)-spv1\.\d$/, '')));
  return unknown.map(short).map((name) => {
    const suggestion = nearestName(list, name);
    const isTypo =
      suggestion && distance(name.toLowerCase(), suggestion.toLowerCase()) <= MAX_TYPO_DISTANCE;
    // A typo in a target or capability stops the build. One in an extension causes only a warning,
    // because the backend accepts any extension name.
    const isRefused = isTypo && list !== 'extensions';
    const hint = [
      `${suggestion ? `did you mean \`${suggestion}\`? ` : ''}\`rgpu-toolchain show ${list}\` lists them`,
      ...(isRefused ? ['for a name that is newer than that list, set RGPU_ANY_NAME=1'] : []),
    ];
    return {
      diagnosis: 'unknown-name',
      message: `\`${name}\` is not a known ${SINGULAR[list]}`,
      hint: hint.join(';\n'),
      failure: isRefused ? 'certain' : 'possible',
    };
  });
}

export function unknownNames(
  { target = [], capabilities = [], extensions = [] }: GivenSettings | ShaderSettings,
  { env }: Context,
): Problem[] {
  if (isSwitchedOn(env.RGPU_ANY_NAME)) return [];
  return [
    ...unknownAmong('targets', [target].flat()),
    ...unknownAmong('capabilities', capabilities),
    ...unknownAmong('extensions', extensions),
  ];
}
