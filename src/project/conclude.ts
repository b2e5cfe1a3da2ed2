// Takes the spirv-std that was found for each selected package, and combines them into one answer
// to which Rust-GPU the project uses. It throws if the packages disagree, or if none uses
// spirv-std.
import {
  type NamedSource,
  type Source,
  type SourceReport,
  reportSource,
  withoutCredentials,
} from '../model/source';
import { RgpuError } from '../support/errors';
import { describeRoute } from './choose';
import { labelOf } from './graph';
import { cratesAlong } from './routes';
import type { MemberChoice, Selection } from './selection';
import { type ShaderPackage, overrideOf } from './settings';

/** The part of a `Project` that says which Rust-GPU it uses. */
export interface Conclusion {
  /** The selected shader packages, which all use the same Rust-GPU source. */
  packages: ShaderPackage[];
  /**
   * The Rust-GPU release, commit or checkout that the compiled spirv-std belongs to. It is null if
   * the Cargo.toml files and Cargo.lock do not determine that.
   */
  source: Source | null;
  /** The reason why `source` is null. */
  uncertainty: string | null;
  /** What is certain about that Rust-GPU, such as its git URL, even if `source` is null. */
  known: SourceReport;
  /** The dependency chain to spirv-std: `['shader 0.1.0', 'helpers 0.2.0', 'spirv-std 0.9.0']`. */
  chain: string[];
  /**
   * The Rust-GPU that `spirv-builder-source` and `spirv-builder-version` name, if they are set
   * under `metadata.rust-gpu.install` in Cargo.toml.
   */
  override: NamedSource | null;
  warnings: string[];
}

const MAX_LINES = 40;
const MAX_WARNINGS = 5;
const PICK_ONE = 'choose one with -p NAME, or make them depend on the same spirv-std';

function listOf<T>(items: T[], describe: (item: T) => string): string {
  const lines = items.slice(0, MAX_LINES).map(describe);
  if (items.length > MAX_LINES) lines.push(`and ${items.length - MAX_LINES} more`);
  return lines.map((line) => `\n  ${line}`).join('');
}

function isTie({ route, uncertainty, conflicting }: MemberChoice): boolean {
  return !route && uncertainty === null && conflicting.length > 0;
}

function disagree(choices: MemberChoice[]): boolean {
  const keys = choices.flatMap(({ route, uncertainty }) =>
    route && !uncertainty ? route.candidate.key : [],
  );
  return new Set(keys).size > 1 || choices.some(isTie);
}

/** Returns the choices that pass `test`, or all choices if none does. */
function preferring(choices: MemberChoice[], test: (it: MemberChoice) => boolean): MemberChoice[] {
  return choices.some(test) ? choices.filter(test) : choices;
}

function ambiguity(choices: MemberChoice[]): RgpuError {
  const routes = choices.flatMap(({ route, conflicting }) => route ?? conflicting);
  const chains = listOf(routes, describeRoute);
  if (choices.length > 1) {
    const message = `the workspace's packages use different spirv-std:${chains}`;
    return new RgpuError('ambiguous-source', message, PICK_ONE);
  }
  const message = `${choices[0]?.member.name} reaches more than one spirv-std:${chains}`;
  const hint = 'give it a single direct dependency on spirv-std, or unite them with [patch]';
  return new RgpuError('ambiguous-source', message, hint);
}

function noSpirvStd(all: MemberChoice[], { workspace }: Selection): RgpuError {
  const [only] = all;
  const message =
    only && all.length === 1
      ? `${only.member.name} (${only.member.manifestPath}) does not depend on spirv-std`
      : `no member of the workspace ${workspace.root.path} depends on spirv-std`;
  const hint =
    "run this in the shader crate's folder, or add spirv-std to [dependencies]; `install --rust-gpu VERSION` needs no crate";
  return new RgpuError('no-spirv-std', message, hint);
}

function commonOverride(packages: ShaderPackage[]): NamedSource | null {
  const named = packages.flatMap((member) => {
    const request = overrideOf(member);
    return request ? [{ name: member.name, request, text: Object.values(request).join(' ') }] : [];
  });
  if (new Set(named.map(({ text }) => text)).size <= 1) return named[0]?.request ?? null;
  const lines = listOf(named, ({ name, text }) => `${name}: ${withoutCredentials(text)}`);
  const message = `the workspace's packages set different \`spirv-builder-version\`:${lines}`;
  throw new RgpuError('ambiguous-source', message, 'choose one with -p NAME');
}

/** Returns the facts about Rust-GPU, such as its version or URL, on which all packages agree. */
function commonSourceFields(choices: MemberChoice[]): SourceReport {
  const reports = choices.filter(({ known }) => known.kind).map(({ known }) => reportSource(known));
  const [first = reportSource({})] = reports;
  const shared = Object.entries(first).filter(([field, value]) =>
    reports.every((report) => report[field as keyof SourceReport] === value),
  );
  const known = reportSource(Object.fromEntries(shared));
  return known.kind === null ? reportSource({}) : known;
}

function warningsAbout({ member, route, conflicting, isForHost }: MemberChoice): string[] {
  if (!route) return [];
  if (isForHost) return [`${member.name} reaches spirv-std only on other targets than SPIR-V`];
  if (conflicting.length === 0) return [];
  const others = conflicting.map(describeRoute).join('; ');
  return [
    `${member.name} reaches more than one spirv-std; using ${describeRoute(route)}, not ${others}`,
  ];
}

export function conclude(all: MemberChoice[], selection: Selection): Conclusion {
  let choices = all.filter(
    ({ route, uncertainty, conflicting }) => route ?? uncertainty ?? conflicting[0],
  );
  choices = preferring(choices, ({ isForHost }) => !isForHost);
  let uncertainty = choices.find((it) => it.uncertainty !== null)?.uncertainty ?? null;
  if (disagree(choices)) choices = preferring(choices, (it) => it.isCompiled() !== false);
  if (disagree(choices)) {
    const clear = choices.filter((it) => it.uncertainty === null && it.isCompiled() !== null);
    if (disagree(clear)) throw ambiguity(clear);
    const name = choices.find((it) => it.isCompiled() === null)?.member.name;
    uncertainty ??= `Cargo.lock does not say whether ${name} is compiled with the spirv-std that it reaches`;
  }
  if (choices.length === 0) throw noSpirvStd(all, selection);

  const packages = choices.map(({ member }) => member);
  const override = commonOverride(packages);
  const routes = choices.flatMap(({ route }) => route ?? []);
  const unresolvable = routes.find(({ candidate }) => candidate.remedy)?.candidate;
  if (unresolvable?.remedy && !override) {
    throw new RgpuError('unresolved', unresolvable.uncertainty ?? '', unresolvable.remedy);
  }
  const route = routes.find(({ rest }) => rest === null) ?? routes[0];
  const source = uncertainty === null ? (route?.candidate.source ?? null) : null;
  const warned = choices.filter(
    ({ conflicting, isForHost }) => isForHost || conflicting.length > 0,
  );
  return {
    packages,
    source,
    uncertainty,
    known: source ? reportSource(source) : commonSourceFields(choices),
    chain: route ? cratesAlong(route).map(labelOf) : [],
    override,
    warnings: warned.slice(0, MAX_WARNINGS).flatMap(warningsAbout),
  };
}
