// From what each selected package reaches to one answer for the project.
import {
  type SourceReport,
  type SourceRequest,
  reportSource,
  withoutCredentials,
} from '../source/source';
import { RgpuError } from '../support/errors';
import { describeRoute } from './choose';
import { labelOf } from './graph';
import type { ProjectReading, ShaderPackage } from './project';
import { cratesAlong } from './routes';
import type { MemberFinding, Selection } from './selection';
import { overrideOf } from './settings';

export type Conclusion = Omit<ProjectReading, 'project'> & { packages: ShaderPackage[] };

const MAX_LINES = 40;
const MAX_WARNINGS = 5;
const PICK_ONE = 'choose one with -p NAME, or make them depend on the same spirv-std';

function listOf<T>(items: T[], describe: (item: T) => string): string {
  const lines = items.slice(0, MAX_LINES).map(describe);
  if (items.length > MAX_LINES) lines.push(`and ${items.length - MAX_LINES} more`);
  return lines.map((line) => `\n  ${line}`).join('');
}

function isTie({ route, doubt, rivals }: MemberFinding): boolean {
  return !route && doubt === null && rivals.length > 0;
}

function disagree(findings: MemberFinding[]): boolean {
  const keys = findings.flatMap(({ route, doubt }) => (route && !doubt ? route.candidate.key : []));
  return new Set(keys).size > 1 || findings.some(isTie);
}

function preferring(
  findings: MemberFinding[],
  test: (it: MemberFinding) => boolean,
): MemberFinding[] {
  return findings.some(test) ? findings.filter(test) : findings;
}

function ambiguity(findings: MemberFinding[]): RgpuError {
  const routes = findings.flatMap(({ route, rivals }) => route ?? rivals);
  const chains = listOf(routes, describeRoute);
  if (findings.length > 1) {
    const message = `the workspace's packages use different spirv-std:${chains}`;
    return new RgpuError('ambiguous-source', message, PICK_ONE);
  }
  const message = `${findings[0]?.member.name} reaches more than one spirv-std:${chains}`;
  const hint = 'give it a single direct dependency on spirv-std, or unite them with [patch]';
  return new RgpuError('ambiguous-source', message, hint);
}

function noSpirvStd(all: MemberFinding[], { workspace }: Selection): RgpuError {
  const [only] = all;
  const message =
    only && all.length === 1
      ? `${only.member.name} (${only.member.manifestPath}) does not depend on spirv-std`
      : `no member of the workspace ${workspace.root.path} depends on spirv-std`;
  const hint =
    "run this in the shader crate's folder, add spirv-std to [dependencies], or name a source with --rust-gpu VERSION";
  return new RgpuError('no-spirv-std', message, hint);
}

function commonOverride(packages: ShaderPackage[]): SourceRequest | null {
  const named = packages.flatMap((member) => {
    const request = overrideOf(member);
    return request ? [{ name: member.name, request, text: Object.values(request).join(' ') }] : [];
  });
  if (new Set(named.map(({ text }) => text)).size <= 1) return named[0]?.request ?? null;
  const lines = listOf(named, ({ name, text }) => `${name}: ${withoutCredentials(text)}`);
  const message = `the workspace's packages set different \`spirv-builder-version\`:${lines}`;
  throw new RgpuError('ambiguous-source', message, 'choose one with -p NAME');
}

function commonKnowledge(findings: MemberFinding[]): SourceReport {
  const reports = findings
    .filter(({ known }) => known.kind)
    .map(({ known }) => reportSource(known));
  const [first = reportSource({})] = reports;
  const shared = Object.entries(first).filter(([field, value]) =>
    reports.every((report) => report[field as keyof SourceReport] === value),
  );
  const known = reportSource(Object.fromEntries(shared));
  return known.kind === null ? reportSource({}) : known;
}

function warningsAbout({ member, route, rivals, isForHost }: MemberFinding): string[] {
  if (!route) return [];
  if (isForHost) return [`${member.name} reaches spirv-std only on other targets than SPIR-V`];
  if (rivals.length === 0) return [];
  const others = rivals.map(describeRoute).join('; ');
  return [
    `${member.name} reaches more than one spirv-std; using ${describeRoute(route)}, not ${others}`,
  ];
}

export function conclude(all: MemberFinding[], selection: Selection): Conclusion {
  let findings = all.filter(({ route, doubt, rivals }) => route ?? doubt ?? rivals[0]);
  findings = preferring(findings, ({ isForHost }) => !isForHost);
  let doubt = findings.find((it) => it.doubt !== null)?.doubt ?? null;
  if (disagree(findings)) findings = preferring(findings, (it) => it.isCompiled() !== false);
  if (disagree(findings)) {
    const clear = findings.filter((it) => it.doubt === null && it.isCompiled() !== null);
    if (disagree(clear)) throw ambiguity(clear);
    const name = findings.find((it) => it.isCompiled() === null)?.member.name;
    doubt ??= `Cargo.lock does not say whether ${name} is compiled with the spirv-std that it reaches`;
  }
  if (findings.length === 0) throw noSpirvStd(all, selection);

  const packages = findings.map(({ member }) => member);
  const override = commonOverride(packages);
  const routes = findings.flatMap(({ route }) => route ?? []);
  const hopeless = routes.find(({ candidate }) => candidate.deadEnd)?.candidate;
  if (hopeless?.deadEnd && !override) {
    throw new RgpuError('unresolved', hopeless.doubt ?? '', hopeless.deadEnd);
  }
  const route = routes.find(({ rest }) => rest === null) ?? routes[0];
  const source = doubt === null ? (route?.candidate.source ?? null) : null;
  const warned = findings.filter(({ rivals, isForHost }) => isForHost || rivals.length > 0);
  return {
    packages,
    source,
    doubt,
    known: source ? reportSource(source) : commonKnowledge(findings),
    chain: route ? cratesAlong(route).map(labelOf) : [],
    override,
    warnings: warned.slice(0, MAX_WARNINGS).flatMap(warningsAbout),
  };
}
