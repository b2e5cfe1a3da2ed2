// Works out from a failed compile's output which SPIR-V capabilities and extensions must be turned
// on. Both the backend and spirv-val report missing ones, in several wordings.
import names from '../../registry/spirv-names.json';
import { BUILD_SETTINGS, setThis } from './advice';
import type { ShaderUnderCheck, Problem } from './shader-under-check';

/**
 * These match the error messages that name a missing capability or extension. Some messages list
 * several names, any one of which would do.
 */
const MISSING_PATTERNS = {
  capabilities:
    /without `?OpCapability (\w+)|requires one of these capabilities: (.+)|requires (?:the |an? )?(\w+) capability|[Cc]apability (\w+) is required/g,
  extensions: /requires one of these extensions: (.+)|requires (?:the |extension )?`?(SPV_\w+)/g,
};

type Kind = keyof typeof MISSING_PATTERNS;

const NEEDS_EXTENSION = /Capability (\w+) is not allowed by .*requires extension/g;
/** For each extension, the capabilities that it adds to SPIR-V. */
const CAPABILITIES_BY_EXTENSION: Record<string, string[]> = names.extensions;

/**
 * Picks the capability or extension that most devices are likely to support. `Kernel` and
 * `Addresses` are for OpenCL and are never picked, and one GPU vendor's name is the last choice.
 */
function mostPortable(choices: string[]): string | undefined {
  const forShaders = choices.filter((it) => !['Kernel', 'Addresses'].includes(it));
  const isVendorSpecific = (name: string): boolean => /(NV|AMD|INTEL|QCOM)(_|$)/.test(name);
  return forShaders.find((it) => !isVendorSpecific(it)) ?? forShaders[0];
}

/**
 * Adds names to `chosen` until it contains at least one from each list of alternatives. Short lists
 * go first, because the name picked from a short list may also satisfy a longer one.
 */
function satisfy(chosen: string[], lists: string[][]): void {
  for (const choices of lists.sort((a, b) => a.length - b.length)) {
    const name = choices.some((it) => chosen.includes(it)) ? undefined : mostPortable(choices);
    if (name !== undefined) chosen.push(name);
  }
}

function extensionsFor(capability: string): string[] {
  return Object.keys(CAPABILITIES_BY_EXTENSION).filter((it) =>
    CAPABILITIES_BY_EXTENSION[it]?.includes(capability),
  );
}

/**
 * Returns the capabilities and extensions that are already on, followed by those to add.
 *
 * The backend reports a missing extension in one build and its capability only in the next. Both
 * are added together here, so that the user has to follow only one remedy.
 */
function requiredNames(
  output: string,
  { subject: { settings } }: ShaderUnderCheck,
): Record<Kind, string[]> {
  const alternativesIn = (pattern: RegExp): string[][] =>
    [...output.matchAll(pattern)].map(
      ([, ...groups]) => groups.join(' ').match(/\b[A-Z]\w+/g) ?? [],
    );
  const [capabilities, extensions] = [[...settings.capabilities], [...settings.extensions]];
  satisfy(capabilities, alternativesIn(MISSING_PATTERNS.capabilities));
  // A capability with a suffix such as KHR or EXT also needs an extension. One without a suffix is
  // part of SPIR-V itself.
  const needingExtension = capabilities
    .slice(settings.capabilities.length)
    .filter((it) => /[A-Z]{2}$/.test(it));
  satisfy(extensions, [
    ...alternativesIn(MISSING_PATTERNS.extensions),
    ...[...needingExtension, ...alternativesIn(NEEDS_EXTENSION).flat()].map(extensionsFor),
  ]);
  for (const extension of extensions.slice(settings.extensions.length)) {
    const own = (CAPABILITIES_BY_EXTENSION[extension] ?? []).filter(
      (it) => extensionsFor(it).length === 1 && !it.includes('Provisional'),
    );
    if (own.length === 1) satisfy(capabilities, [own]);
  }
  return { capabilities, extensions };
}

export function missingCapabilities(output: string, checked: ShaderUnderCheck): Problem | null {
  const { own, subject, context } = checked;
  // A list given by a flag or in Cargo.toml replaces the current list instead of adding to it, so
  // the remedy repeats the names that are already on.
  const lists = Object.entries(requiredNames(output, checked)).flatMap(([name, all]) => {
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
    message: `${own.name} needs capabilities or extensions that are not turned on: ${lists.flatMap(({ missing }) => missing).join(', ')}`,
    hint: `pass \`${flags}\`${setting}`,
    failure: 'certain',
  };
}
