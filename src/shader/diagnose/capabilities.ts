// The capabilities and extensions that the backend or its validator found missing.
import { BUILD_SETTINGS, setThis } from './advice';
import type { Patient, Problem } from './patient';

const ASKS = {
  capabilities:
    /without `?OpCapability (\w+)|requires one of these capabilities: (.+)|requires (?:the |an? )?(\w+) capability|[Cc]apability (\w+) is required/g,
  extensions: /requires one of these extensions: (.+)|requires (?:the |extension )?`?(SPV_\w+)/g,
};

/** Of several that would do, the one that most devices have. */
function commonest(choices: string[]): string | undefined {
  const forShaders = choices.filter((it) => !['Kernel', 'Addresses'].includes(it));
  const isVendors = (name: string): boolean => /(NV|AMD|INTEL|QCOM)(_|$)/.test(name);
  return forShaders.find((it) => !isVendors(it)) ?? forShaders[0];
}

export function missingCapabilities(output: string, patient: Patient): Problem | null {
  const { own, subject, context } = patient;
  const lists = (['capabilities', 'extensions'] as const).flatMap((key) => {
    const asked = [...output.matchAll(ASKS[key])].flatMap(
      ([, ...groups]) => commonest(groups.join(' ').match(/\b[A-Z]\w+/g) ?? []) ?? [],
    );
    const missing = [...new Set(asked)].filter((it) => !subject.settings[key].includes(it));
    // A list replaces the one below it, so the remedy repeats what is already on.
    return missing.length > 0 ? { key, missing, all: [...subject.settings[key], ...missing] } : [];
  });
  if (lists.length === 0) return null;

  const flags = lists.map(({ key, all }) => `--${key} ${all.join(',')}`).join(' ');
  const values = Object.fromEntries(lists.map(({ key, all }) => [key, all]));
  const setting = lists.some(({ key }) => subject.request.settings?.[key])
    ? ''
    : `, or ${setThis(own.path, BUILD_SETTINGS, values, context)}`;
  return {
    diagnosis: 'missing-capability',
    message: `${own.name} needs ${lists.flatMap(({ missing }) => missing).join(' and ')} turned on`,
    hint: `pass \`${flags}\`${setting}`,
    failure: 'certain',
  };
}
