// The capabilities and extensions that the backend or its validator found missing.
import names from '../../registry/spirv-names.json';
import { BUILD_SETTINGS, setThis } from './advice';
import type { ShaderUnderCheck, Problem } from './shader-under-check';

const ASKS = {
  capabilities:
    /without `?OpCapability (\w+)|requires one of these capabilities: (.+)|requires (?:the |an? )?(\w+) capability|[Cc]apability (\w+) is required/g,
  extensions: /requires one of these extensions: (.+)|requires (?:the |extension )?`?(SPV_\w+)/g,
};

type Kind = keyof typeof ASKS;

const LACKS_ITS_EXTENSION = /Capability (\w+) is not allowed by .*requires extension/g;
const BROUGHT_BY: Record<string, string[]> = names.extensions;

/** Of several that would do, the one that most devices have. */
function commonest(choices: string[]): string | undefined {
  const forShaders = choices.filter((it) => !['Kernel', 'Addresses'].includes(it));
  const isVendors = (name: string): boolean => /(NV|AMD|INTEL|QCOM)(_|$)/.test(name);
  return forShaders.find((it) => !isVendors(it)) ?? forShaders[0];
}

/** Adds to `chosen` until it has one name of each list. Short lists go first, as they leave less choice. */
function satisfy(chosen: string[], lists: string[][]): void {
  for (const choices of lists.sort((a, b) => a.length - b.length)) {
    const name = choices.some((it) => chosen.includes(it)) ? undefined : commonest(choices);
    if (name !== undefined) chosen.push(name);
  }
}

function extensionsFor(capability: string): string[] {
  return Object.keys(BROUGHT_BY).filter((it) => BROUGHT_BY[it]?.includes(capability));
}

/** The backend asks for an extension and for its capability in turn, and one remedy should do. */
function wanted(
  output: string,
  { subject: { settings } }: ShaderUnderCheck,
): Record<Kind, string[]> {
  const asked = (pattern: RegExp): string[][] =>
    [...output.matchAll(pattern)].map(
      ([, ...groups]) => groups.join(' ').match(/\b[A-Z]\w+/g) ?? [],
    );
  const [capabilities, extensions] = [[...settings.capabilities], [...settings.extensions]];
  satisfy(capabilities, asked(ASKS.capabilities));
  // Without a suffix, a capability is part of some version of SPIR-V.
  const extended = capabilities
    .slice(settings.capabilities.length)
    .filter((it) => /[A-Z]{2}$/.test(it));
  satisfy(extensions, [
    ...asked(ASKS.extensions),
    ...[...extended, ...asked(LACKS_ITS_EXTENSION).flat()].map(extensionsFor),
  ]);
  for (const extension of extensions.slice(settings.extensions.length)) {
    const own = (BROUGHT_BY[extension] ?? []).filter(
      (it) => extensionsFor(it).length === 1 && !it.includes('Provisional'),
    );
    if (own.length === 1) satisfy(capabilities, [own]);
  }
  return { capabilities, extensions };
}

export function missingCapabilities(output: string, checked: ShaderUnderCheck): Problem | null {
  const { own, subject, context } = checked;
  // A list replaces the one below it, so the remedy repeats what is already on.
  const lists = Object.entries(wanted(output, checked)).flatMap(([name, all]) => {
    const key = name as Kind;
    const missing = all.slice(subject.settings[key].length);
    return missing.length > 0 ? { key, missing, all } : [];
  });
  if (lists.length === 0) return null;

  const flags = lists.map(({ key, all }) => `--${key} ${all.join(',')}`).join(' ');
  const values = Object.fromEntries(lists.map(({ key, all }) => [key, all]));
  const setting = lists.some(({ key }) => subject.request.settings?.[key])
    ? ''
    : `, or ${setThis(own.path, BUILD_SETTINGS, values, context)}`;
  return {
    diagnosis: 'missing-capability',
    message: `${own.name} needs what is not turned on: ${lists.flatMap(({ missing }) => missing).join(', ')}`,
    hint: `pass \`${flags}\`${setting}`,
    failure: 'certain',
  };
}
