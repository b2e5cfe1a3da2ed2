// Works out from a failed compile's output which SPIR-V capabilities and extensions must be turned
// on. Both the backend and spirv-val report missing ones, in several wordings. Some show only once
// others are on, so the shader is compiled again with those, and the user follows only one remedy.
import names from '../../registry/spirv-names.json';
import { BUILD_SETTINGS, setThis } from './advice';
import type { ShaderUnderCheck, Problem } from './shader-under-check';
import type { Transcript } from './transcript';

/**
 * Compiles the shader once more with these capabilities and extensions, named as in
 * `cfg(target_feature)`, and returns the errors. It shows nothing and writes no output files.
 */
export type FeatureTrial = (features: string[]) => Promise<string[]>;
/** spirv-val stops at its first error, so each trial may find only one more name. */
const MOST_TRIALS = 8;

/**
 * These match the error messages that name a missing capability or extension. Some messages list
 * several names, any one of which would do.
 */
const MISSING_PATTERNS = {
  capabilities:
    /without `?OpCapability (\w+)|requires one of these capabilities: (.+)|requires? (?:the |an? )?(\w+) capability|[Cc]apability (\w+) is required/g,
  extensions:
    /requires one of these extensions: (.+)|(?:requires|without) (?:the |extension )?`?(SPV_\w+)/g,
};

type Kind = keyof typeof MISSING_PATTERNS;
type Names = Record<Kind, string[]>;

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
 * Narrows capabilities such as `AtomicFloat16AddEXT` and `AtomicFloat32AddEXT` to the one for the
 * type that `error` is about. The backend accepts any of them, but spirv-val only that one.
 */
function ofRightWidth(choices: string[], error: string): string[] {
  const width = /::<f(16|32|64)\b/.exec(error)?.[1] ?? '32';
  const fitting = choices.filter((it) => it.includes(`Float${width}`));
  return fitting.length > 0 ? fitting : choices;
}

/** spirv-val calls some capabilities by the name that they had before they became part of SPIR-V. */
function currentName(name: string): string {
  const plain = name.replace(/(KHR|EXT)$/, '');
  return !names.capabilities.includes(name) && names.capabilities.includes(plain) ? plain : name;
}

/**
 * Returns the names that are `on`, followed by those that `errors` call for.
 *
 * The backend reports a missing extension in one build and its capability only in the next. Both
 * are added together here, which saves a trial, and serves where there can be none.
 */
function requiredNames(errors: string[], on: Names): Names {
  const alternativesIn = (error: string, pattern: RegExp): string[][] =>
    [...error.matchAll(pattern)].map(([, ...groups]) =>
      (groups.join(' ').match(/\b[A-Z]\w+/g) ?? []).map(currentName),
    );
  const inErrors = (pattern: RegExp): string[][] =>
    errors.flatMap((error) => alternativesIn(error, pattern).map((it) => ofRightWidth(it, error)));
  const [capabilities, extensions] = [[...on.capabilities], [...on.extensions]];
  satisfy(capabilities, inErrors(MISSING_PATTERNS.capabilities));
  // A capability with a suffix such as KHR or EXT also needs an extension. One without a suffix is
  // part of SPIR-V itself.
  const needingExtension = capabilities
    .slice(on.capabilities.length)
    .filter((it) => /[A-Z]{2}$/.test(it));
  satisfy(extensions, [
    ...inErrors(MISSING_PATTERNS.extensions),
    ...[...needingExtension, ...inErrors(NEEDS_EXTENSION).flat()].map(extensionsFor),
  ]);
  for (const extension of extensions.slice(on.extensions.length)) {
    const own = (CAPABILITIES_BY_EXTENSION[extension] ?? []).filter(
      (it) => extensionsFor(it).length === 1 && !it.includes('Provisional'),
    );
    const naming = errors.filter((error) => error.includes(extension));
    const lists = [own, ...naming.map((error) => ofRightWidth(own, error))];
    satisfy(
      capabilities,
      lists.filter(({ length }) => length === 1),
    );
  }
  return { capabilities, extensions };
}

async function allRequiredNames(
  errors: string[],
  on: Names,
  trial: FeatureTrial | null,
): Promise<Names> {
  const featuresOf = ({ capabilities, extensions }: Names): string[] => [
    ...capabilities.slice(on.capabilities.length),
    ...extensions.slice(on.extensions.length).map((name) => `ext:${name}`),
  ];
  let [tried, required] = [on, requiredNames(errors, on)];
  for (let round = 0; trial && round < MOST_TRIALS; round++) {
    if (featuresOf(required).length === featuresOf(tried).length) break;
    tried = required;
    required = requiredNames(await trial(featuresOf(tried)), tried);
  }
  return required;
}

export async function missingCapabilities(
  { errors, lines }: Transcript,
  trial: FeatureTrial | null,
  checked: ShaderUnderCheck,
): Promise<Problem | null> {
  const { own, subject, context } = checked;
  const { capabilities, extensions } = subject.settings;
  const output = [...errors.map(({ rendered }) => rendered), ...lines];
  const required = await allRequiredNames(output, { capabilities, extensions }, trial);
  // A list given by a flag or in Cargo.toml replaces the current list instead of adding to it, so
  // the remedy repeats the names that are already on.
  const lists = Object.entries(required).flatMap(([name, all]) => {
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
