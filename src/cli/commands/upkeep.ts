// The commands that list, check and clean the cache.
import {
  PRUNE_OPTIONS,
  UNINSTALL_OPTIONS,
  UPKEEP_OPTIONS,
  VERIFY_OPTIONS,
} from '../../api/options';
import {
  type BackendOptions,
  type Listing,
  type PruneOptions,
  RgpuError,
  type UninstallOptions,
  type UpkeepOptions,
  type Verified,
  type VerifyOptions,
  cacheKey,
  list,
  prune,
  uninstall,
  verify,
} from '../../index';
import type { CommandDefinition } from '../command';
import { flagsOf, isPositional } from '../flags';
import { formatBytes, formatSource, removalSummary, table } from '../format';
import { BACKEND_FLAGS } from '../shared-flags';

function describeCompiled(heading: string, items: Listing['libraries']): string {
  const rows = items.map(({ key, size }) => [key, formatBytes(size)]);
  return rows.length === 0 ? '' : `\n${heading}\n${table(rows, '  ')}`;
}

function describeLibraries({ libraries, checkers }: Listing): string {
  return (
    describeCompiled('SPIRV-Tools, for building backends', libraries) +
    describeCompiled('naga, for --validate wgpu', checkers)
  );
}

function describeBackends({ entries, home }: Listing): string {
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
        ...entry.spirvBuilderConfigs.map((path) => ['spirv-builder:', path]),
      ];
      return `${shown}  ${key}${sysrootPath ? ' (copied into the sysroot)' : ''}\n${table(rows, '    ')}`;
    })
    .join('');
}

function describeUsage({ home, usage, totalSize }: Listing): string {
  if (totalSize === 0) return '';
  const shown = [...usage.filter(({ size }) => size > 0), { kind: 'total', size: totalSize }];
  const rows = shown.map(({ kind, size }) => [kind, formatBytes(size).padStart('999.9 MB'.length)]);
  return `\nSpace in ${home}\n${table(rows, '  ')}`;
}

export const listCommand: CommandDefinition<UpkeepOptions> = {
  name: 'list',
  description: 'List the cached backends, and what takes the space',
  flags: flagsOf(UPKEEP_OPTIONS),
  examples: ['$0 list', '$0 list --json'],
  async run(options, session) {
    const listing = await list(options);
    const sections = [describeBackends, describeLibraries, describeUsage];
    session.answer(listing, sections.map((describe) => describe(listing)).join(''));
  },
};

export const uninstallCommand: CommandDefinition<UninstallOptions> = {
  name: 'uninstall',
  description: 'Remove backends, with their copies elsewhere',
  // The positional argument [DIR] is dropped, because this command's own [WHAT] takes its place.
  flags: [...BACKEND_FLAGS.filter((it) => !isPositional(it)), ...flagsOf(UNINSTALL_OPTIONS)],
  examples: ['$0 uninstall shaders', '$0 uninstall 0.9.0', '$0 uninstall --all'],
  async run(options, session) {
    const result = await uninstall(options);
    session.summarise(result, removalSummary(result.removed, 'freed'));
  },
};

export const pruneCommand: CommandDefinition<PruneOptions> = {
  name: 'prune',
  description: 'Remove leftovers, and what is unusable or long unused',
  flags: flagsOf({ ...UPKEEP_OPTIONS, ...PRUNE_OPTIONS }),
  examples: ['$0 prune --dry-run', '$0 prune --older-than 90d --max-size 2GB'],
  async run(options, session) {
    const result = await prune(options);
    const verb = result.dryRun ? 'would free' : 'freed';
    session.summarise(result, removalSummary(result.removed, verb));
  },
};

function describeVerified({ entries, libraries, checkers }: Verified): string {
  const all: Verified['entries'] = [
    ...entries,
    ...[...libraries, ...checkers].map((it) => ({ ...it, wasLoaded: true })),
  ];
  const lines = all.map(({ key, problems, wasLoaded, repair, toolchainFailure }) => {
    if (problems.length > 0)
      return `${key}: ${problems.join('; ')}${repair ? `\n  ${repair}` : ''}\n`;
    const why = toolchainFailure ? 'its rustc does not start' : 'its toolchain is gone';
    return `${key}: ok${wasLoaded ? '' : `, but not loaded: ${why}`}\n`;
  });
  return lines.join('') || 'the cache is empty\n';
}

function failureOf({ entries, libraries, checkers }: Verified): RgpuError {
  const isDamaged = [...entries, ...libraries, ...checkers].some(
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

export const verifyCommand: CommandDefinition<VerifyOptions> = {
  name: 'verify',
  description: "Check each backend's digests and version, and load it",
  flags: flagsOf({ ...UPKEEP_OPTIONS, ...VERIFY_OPTIONS }),
  examples: ['$0 verify', '$0 verify --repair'],
  async run(options, session) {
    const result = await verify(options);
    session.conclude(result, describeVerified(result), failureOf(result));
  },
};

export const cacheKeyCommand: CommandDefinition<BackendOptions> = {
  name: 'cache-key',
  description: 'Print a key for a CI cache step; needs nothing installed',
  flags: BACKEND_FLAGS,
  examples: ['echo "key=$($0 cache-key shaders)" >> "$GITHUB_OUTPUT"'],
  async run(options, session) {
    const result = await cacheKey(options);
    session.answer(result, `${result.key}\n`);
  },
};
