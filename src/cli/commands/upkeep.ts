// The commands that look after the cache.
import { type Command, InvalidArgumentError } from 'commander';
import {
  type Diagnosis,
  type Listing,
  RgpuError,
  type Verified,
  cacheKey,
  doctor,
  list,
  prune,
  uninstall,
  verify,
} from '../../index';
import { parseSize } from '../../support/environment';
import {
  type BackendFlags,
  type InstallFlags,
  backendOptions,
  examples,
  nonEmpty,
  withBackendFlags,
  withRegistryFlags,
  withToolchainHint,
} from '../flags';
import { formatBytes, formatSource, removalSummary, table } from '../format';
import type { Session } from '../session';

function describeLibraries({ libraries }: Listing): string {
  const rows = libraries.map(({ key, size }) => [key, formatBytes(size)]);
  return rows.length === 0 ? '' : `\nSPIRV-Tools, for building backends\n${table(rows, '  ')}`;
}

function describeEntries({ entries, home }: Listing): string {
  if (entries.length === 0) return `no backends in ${home}\n`;
  let lastHeading = '';
  return entries
    .map((entry) => {
      const { key, source, toolchain, origin, signer, tools, size, targets, sysrootPath } = entry;
      const place = toolchain.channel ?? toolchain.sysroot ?? 'a toolchain that is gone';
      const heading = `${place}\n${toolchain.version}\n`;
      const shown = heading === lastHeading ? '' : `${lastHeading && '\n'}${heading}`;
      lastHeading = heading;
      const rows = [
        ['source:', formatSource(source)],
        ['origin:', `${origin}, ${tools} tools, ${formatBytes(size)}`],
        ['signer:', signer],
        ['core:', targets.length > 0 ? targets.join(', ') : null],
        ['dependencies:', entry.dependenciesSize > 0 ? formatBytes(entry.dependenciesSize) : null],
        ...entry.cargoGpuPaths.map((path) => ['cargo-gpu:', path]),
      ];
      return `${shown}  ${key}${sysrootPath ? ' (in the sysroot slot)' : ''}\n${table(rows, '    ')}`;
    })
    .join('');
}

export function addList(program: Command, session: Session): void {
  const command = withToolchainHint(program.command('list'))
    .description('List the cached backends by toolchain')
    .action(async ({ toolchain }: { toolchain?: string }) => {
      const listing = await list({ ...session.options, toolchain });
      session.answer(listing, describeEntries(listing) + describeLibraries(listing));
    });
  examples(command, '$0 list', '$0 list --json');
}

export function addUninstall(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('uninstall'), false)
    .description('Remove backends, with their copies elsewhere')
    .argument('[WHAT]', 'a crate folder, a version or a key (default: here)', nonEmpty)
    .option('--all', 'every backend')
    .action(async (what: string | undefined, flags: BackendFlags & { all?: boolean }) => {
      const result = await uninstall({
        ...backendOptions(undefined, flags, session),
        what,
        all: flags.all,
      });
      session.summarise(result, removalSummary(result.removed, 'freed'));
    });
  examples(command, '$0 uninstall shaders', '$0 uninstall 0.9.0', '$0 uninstall --all');
}

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

interface PruneFlags {
  dryRun?: boolean;
  olderThan?: Date;
  maxSize?: number;
  toolchain?: string;
}

function parseAge(text: string): Date {
  const [, count, unit = ''] = /^(\d+)([smhdw])$/.exec(text) ?? [];
  const time = count
    ? Date.now() - Number(count) * (SECONDS[unit] ?? 0) * 1000
    : /^\d{4}-\d\d-\d\d$/.test(text)
      ? Date.parse(text)
      : NaN;
  if (Number.isNaN(time))
    throw new InvalidArgumentError('Give an age such as 30d, or a date such as 2026-01-31.');
  return new Date(time);
}

function sizeArgument(text: string): number {
  const size = parseSize(text);
  if (size === null) throw new InvalidArgumentError('Give a size such as 500MB or 2GiB.');
  return size;
}

export function addPrune(program: Command, session: Session): void {
  const command = withToolchainHint(program.command('prune'))
    .description('Remove leftovers, build folders and unusable backends')
    .option('-n, --dry-run', 'only say what would go')
    .option('--older-than <AGE>', 'also backends older than: 30d, 2026-01-31', parseAge)
    .option('--max-size <SIZE>', 'also the oldest backends past a total: 2GB', sizeArgument)
    .action(async ({ olderThan, ...flags }: PruneFlags) => {
      const result = await prune({ ...session.options, ...flags, installedBefore: olderThan });
      session.summarise(
        result,
        removalSummary(result.removed, result.dryRun ? 'would free' : 'freed'),
      );
    });
  examples(command, '$0 prune --dry-run', '$0 prune --older-than 90d --max-size 2GB');
}

function describeVerified({ entries, libraries }: Verified): string {
  const all: Verified['entries'] = [
    ...entries,
    ...libraries.map((it) => ({ ...it, wasLoaded: true })),
  ];
  const lines = all.map(({ key, problems, wasLoaded, repair, toolchainFailure }) => {
    if (problems.length > 0)
      return `${key}: ${problems.join('; ')}${repair ? `\n  ${repair}` : ''}\n`;
    const why = toolchainFailure ? 'its rustc does not start' : 'its toolchain is gone';
    return `${key}: ok${wasLoaded ? '' : `, but not loaded: ${why}`}\n`;
  });
  return lines.join('') || 'the cache is empty\n';
}

function failureOf({ entries, libraries }: Verified): RgpuError {
  const isDamaged = [...entries, ...libraries].some(
    ({ problems, repair }) => problems.length > 0 && !repair,
  );
  const broken = entries.find((it) => it.toolchainFailure)?.toolchainFailure;
  return broken && !isDamaged
    ? new RgpuError('toolchain-invalid', broken.message, broken.hint)
    : new RgpuError(
        'cache-damaged',
        'the cache is damaged',
        'run `rgpu-toolchain verify --repair`',
      );
}

export function addVerify(program: Command, session: Session): void {
  const command = withRegistryFlags(withToolchainHint(program.command('verify')))
    .description("Check each backend's digests and version, and load it")
    .option('--repair', 'remove what is damaged, and get it again')
    .option('--no-build', 'repair only by downloading')
    .action(async (flags: InstallFlags & { repair?: boolean }) => {
      const { repair, toolchain, registry: registries, trustedKey: trustedKeys } = flags;
      const result = await verify({
        ...session.options,
        repair,
        toolchain,
        registries,
        trustedKeys,
        noBuild: !flags.build,
      });
      session.conclude(result, describeVerified(result), failureOf(result));
    });
  examples(command, '$0 verify', '$0 verify --repair');
}

function describeDiagnosis({ findings }: Diagnosis): string {
  return findings
    .map(({ check, status, message, remedy }) => {
      const text = `${check}: ${message}${remedy ? `\nhint: ${remedy}` : ''}`;
      return `${status.padEnd(8)}${text.replaceAll('\n', `\n${' '.repeat(10)}`)}\n`;
    })
    .join('');
}

export function addDoctor(program: Command, session: Session): void {
  const command = withRegistryFlags(withBackendFlags(program.command('doctor')))
    .description('Find out why a project does not build')
    .action(async (dir: string | undefined, flags: InstallFlags) => {
      const { registry: registries, trustedKey: trustedKeys } = flags;
      const result = await doctor({
        ...backendOptions(dir, flags, session),
        registries,
        trustedKeys,
      });
      const failed = [
        ...new Set(result.findings.filter((it) => it.status === 'error').map((it) => it.check)),
      ];
      const failure = new RgpuError(
        'unhealthy',
        `these checks failed: ${failed.join(', ')}`,
        'follow the remedy given for each',
      );
      session.conclude(result, describeDiagnosis(result), failure);
    });
  examples(command, '$0 doctor shaders');
}

export function addCacheKey(program: Command, session: Session): void {
  const command = withBackendFlags(program.command('cache-key'))
    .description('Print a key for a CI cache step; needs nothing installed')
    .action(async (dir: string | undefined, flags: BackendFlags) => {
      const result = await cacheKey(backendOptions(dir, flags, session));
      session.answer(result, `${result.key}\n`);
    });
  examples(command, 'echo "key=$($0 cache-key shaders)" >> "$GITHUB_OUTPUT"');
}
