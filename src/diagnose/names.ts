// The targets, capabilities and extensions that we know of, and slips in their names.
import { distance } from 'fastest-levenshtein';
import names from '../../registry/spirv-names.json';
import type { Context } from '../support/context';
import { isSwitchedOn } from '../support/environment';
import { nearest } from '../support/errors';
import type { ShaderSettings } from '../model/shader-settings';
import { nearestTarget } from '../toolchain/target';
import type { Problem } from './shader-under-check';

export const SPIRV_NAMES: Record<'targets' | 'capabilities' | 'extensions', string[]> = {
  targets: names.targets,
  capabilities: names.capabilities,
  extensions: Object.keys(names.extensions),
};

const PREFIX = 'spirv-unknown-';
const SINGULAR = { targets: 'target', capabilities: 'capability', extensions: 'extension' };
/** More edits than this make another name, perhaps one that is newer than our lists. */
const MOST_SLIPS = 2;

const short = (name: string): string => name.replace(PREFIX, '');

export function nearestName(list: keyof typeof SPIRV_NAMES, name: string): string | undefined {
  return list === 'targets' ? nearestTarget(name) : nearest(name, SPIRV_NAMES[list]);
}

function unknownAmong(list: keyof typeof SPIRV_NAMES, given: string[]): Problem[] {
  const isKnown = (it: string): boolean =>
    SPIRV_NAMES[list].includes(it) || names.otherSpellings.includes(it);
  // A Vulkan target may name its version of SPIR-V.
  const unknown = given.filter((it) => !isKnown(it.replace(/(?<=vulkan1\.\d)-spv1\.\d$/, '')));
  return unknown.map(short).map((name) => {
    const meant = nearestName(list, name);
    const isSlip = meant && distance(name.toLowerCase(), meant.toLowerCase()) <= MOST_SLIPS;
    // The backend takes any name for an extension.
    const isRefused = isSlip && list !== 'extensions';
    const hint = [
      `${meant ? `did you mean \`${meant}\`? ` : ''}\`rgpu-toolchain show ${list}\` lists them`,
      ...(isRefused ? ['for a name that is newer than that list, set RGPU_ANY_NAME=1'] : []),
    ];
    return {
      diagnosis: 'unknown-name',
      message: `\`${name}\` is no ${SINGULAR[list]} that we know`,
      hint: hint.join(';\n'),
      failure: isRefused ? 'certain' : 'possible',
    };
  });
}

export function unknownNames(
  { target, capabilities = [], extensions = [] }: Partial<ShaderSettings>,
  { env }: Context,
): Problem[] {
  if (isSwitchedOn(env.RGPU_ANY_NAME)) return [];
  return [
    ...unknownAmong('targets', target === undefined ? [] : [target]),
    ...unknownAmong('capabilities', capabilities),
    ...unknownAmong('extensions', extensions),
  ];
}
