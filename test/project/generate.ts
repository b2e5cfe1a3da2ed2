// Generates random workspaces that depend on spirv-std in all the ways that cargo allows.
import { posix } from 'node:path';
import fc from 'fast-check';
import { stringify } from 'smol-toml';
import { type Files, under } from '../support/stand-in';
import { type Toml, type World, crate } from './world';

export const HOST_ONLY = ['cfg(not(target_arch = "spirv"))', 'cfg(any(unix, windows))'];
const FOR_SPIRV = [
  'cfg(target_arch = "spirv")',
  'cfg(all(not(windows), not(target_arch = "wasm32")))',
];
const REMOTE = ['plain', 'shading', 'old-shading', 'needs-newer', 'tool', 'switchable'];
/** `outside` is excluded from the workspace, and `unlisted` is a member only if it is used. */
const FOLDERS = {
  app: 'app',
  shader: 'crates/shader',
  shared: 'crates/shared',
  unlisted: 'libs/unlisted',
  outside: 'crates/outside',
};
type Name = keyof typeof FOLDERS;
const NAMES = Object.keys(FOLDERS) as Name[];

const rarely = <T>(value: fc.Arbitrary<T>, freq = 3) =>
  fc.oneof({ arbitrary: fc.constant(null), weight: freq }, { arbitrary: value, weight: 1 });
const place = fc.constantFrom(
  ...([
    'normal',
    'normal',
    'normal',
    'spirv',
    'spirv',
    'on',
    'off',
    'host',
    'dev',
    'build',
  ] as const),
);
const pick = fc.nat(999);
const member = fc.record({
  spirvStd: fc.option(
    fc.record({ place, other: rarely(pick), isRenamed: fc.boolean(), isInherited: fc.boolean() }),
    { freq: 3 },
  ),
  local: fc.option(fc.record({ place, pick }), { freq: 3 }),
  remote: rarely(fc.record({ place, pick }), 1),
});
const patch = rarely(
  fc.record({ pick, where: fc.constantFrom('manifest', 'config', 'git', 'replace') }),
  2,
);

export const layouts = fc.record({
  usual: pick,
  members: fc.tuple(member, member, member, member, member),
  patch,
  glob: fc.constantFrom('crates/*', 'crates/sh*', 'crates/[s]ha?e?', 'crates/*/'),
  lock: fc.constantFrom('none', 'current', 'current', 'stale', 'stale'),
  lockVersion: fc.constantFrom(3, 4),
  /** How the workspace differed when a stale lockfile was made. */
  before: fc.oneof(
    fc.record({ usual: pick }),
    fc.record({ patch }),
    fc.record({ index: fc.nat(4), member }),
  ),
  hasSpirvDefaultTarget: fc.boolean(),
});

export type Layout = typeof layouts extends fc.Arbitrary<infer T> ? T : never;

export function earlierLayout(layout: Layout): Layout {
  const { before } = layout;
  if (!('index' in before)) return { ...layout, ...before };
  const members = layout.members.with(before.index, before.member) as Layout['members'];
  return { ...layout, members };
}

function spirvStdForms({ url, forkUrl, commits, localSpirvStd }: World): Toml[] {
  const versions = [
    '0.9',
    '=0.9.0',
    '0.6',
    '=0.6.0',
    '~0.8',
    '>=0.6, <0.9',
    '0.10.0-alpha.1',
    '0.*',
  ];
  return [
    ...versions.map((version) => ({ version })),
    { git: url },
    { git: url, branch: 'feature/next' },
    { git: url, tag: 'v1', version: '0.9' },
    { git: url, rev: commits.tip },
    { git: url, rev: commits.first.slice(0, 8) },
    { git: forkUrl },
    { path: localSpirvStd },
  ];
}

function at<T>(items: T[], index: number): T {
  return items[index % items.length]!;
}

function put(root: Toml, keys: string[], value: unknown) {
  const table = keys.slice(0, -1).reduce((it, key) => (it[key] ??= {}) as Toml, root);
  table[keys.at(-1)!] = value;
}

function depend(toml: Toml, where: string, key: string, entry: Toml) {
  const tables: Record<string, string[]> = {
    dev: ['dev-dependencies'],
    build: ['build-dependencies'],
    spirv: ['target', at(FOR_SPIRV, key.length), 'dependencies'],
    host: ['target', at(HOST_ONLY, key.length), 'dependencies'],
  };
  const isOptional = where === 'on' || where === 'off';
  put(
    toml,
    [...(tables[where] ?? ['dependencies']), key],
    isOptional ? { ...entry, optional: true } : entry,
  );
  if (where !== 'on') return;
  const features = (toml.features ??= { default: ['gpu'], gpu: [] }) as { gpu: string[] };
  features.gpu.push(`dep:${key}`);
}

export function filesOf(layout: Layout, world: World): Files {
  const forms = spirvStdForms(world);
  const members = ['app', layout.glob];
  const root: Toml = { workspace: { resolver: '2', members, exclude: [FOLDERS.outside] } };
  const config: Toml = layout.hasSpirvDefaultTarget
    ? { build: { target: 'spirv-unknown-vulkan1.2' } }
    : {};
  const files: Files = {};

  for (const [index, { spirvStd, local, remote }] of layout.members.entries()) {
    const name = NAMES[index]!;
    const toml: Toml = {};
    if (spirvStd) {
      const key = spirvStd.isRenamed ? `gpu-${name}` : 'spirv-std';
      let entry: Toml = { ...at(forms, spirvStd.other ?? layout.usual), package: 'spirv-std' };
      if (spirvStd.isInherited && name !== 'outside') {
        put(root, ['workspace', 'dependencies', key], entry);
        entry = { workspace: true };
      }
      depend(toml, spirvStd.place, key, entry);
    }
    if (local && name !== 'outside') {
      const other = at(NAMES.slice(index + 1), local.pick);
      depend(toml, local.place, other, { path: posix.relative(FOLDERS[name], FOLDERS[other]) });
    }
    if (remote) {
      const other = at([...REMOTE, 'git-shading', 'git-tool'], remote.pick);
      depend(
        toml,
        remote.place,
        other,
        other.startsWith('git-') ? { git: world.helpersUrl } : { version: '1' },
      );
    }
    Object.assign(files, under(FOLDERS[name], crate(name, toml)));
  }

  if (layout.patch) {
    const { where, pick } = layout.patch;
    const entry = at([{ git: world.forkUrl }, { path: world.localSpirvStd }], pick);
    if (where === 'replace') put(root, ['replace', 'spirv-std:0.9.0'], entry);
    else
      put(
        where === 'config' ? config : root,
        ['patch', where === 'git' ? world.url : 'crates-io', 'spirv-std'],
        entry,
      );
  }
  return { ...files, 'Cargo.toml': stringify(root), '.cargo/config.toml': stringify(config) };
}
