// A sandbox with several Rust-GPUs in it: releases, a git repository with a fork, and a checkout.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { stringify } from 'smol-toml';
import { afterAll } from 'vitest';
import { type BackendOptions, type Report, RgpuError, resolve } from '../../src/index';
import { Sandbox } from '../support/sandbox';
import { type Files, standInCheckout, under } from '../support/stand-in';

export type Toml = Record<string, unknown>;

export interface Outcome {
  source?: Report['source'];
  chain?: string[];
  error?: RgpuError;
  warnings: string;
  askedCargo: boolean;
}

export const RELEASES = ['0.6.0', '0.6.1', '0.8.0', '0.9.0', '0.10.0-alpha.1', '0.10.0'];
/** The releases that `lockEarlier` hides from cargo, as if they were not published yet. */
const LATER_RELEASES = ['0.6.1', '0.10.0'];

/** A package's files; `toml` holds the manifest's tables. */
export function crate(name: string, toml: Toml = {}, version = '0.1.0'): Files {
  const own = { name, version, edition: '2021', ...(toml.package as Toml) };
  return { 'Cargo.toml': stringify({ ...toml, package: own }), 'src/lib.rs': '' };
}

export function uses(spirvStd: unknown, more: Toml = {}): Toml {
  return { dependencies: { 'spirv-std': spirvStd, ...more } };
}

/** A virtual workspace of the packages, each in the folder of its name. */
export function workspace(members: Record<string, Toml>, root: Toml = {}): Files {
  const table = { resolver: '2', members: Object.keys(members), ...(root.workspace as Toml) };
  const files = Object.entries(members).map(([name, toml]) => under(name, crate(name, toml)));
  return Object.assign({ 'Cargo.toml': stringify({ ...root, workspace: table }) }, ...files);
}

export class World extends Sandbox {
  readonly url = pathToFileURL(this.path('rust-gpu')).href;
  readonly forkUrl = pathToFileURL(this.path('fork')).href;
  readonly helpersUrl = pathToFileURL(this.path('helpers')).href;
  readonly checkout = this.write(standInCheckout({ version: '0.9.0' }), 'my checkout');
  readonly localSpirvStd = join(this.checkout, 'crates', 'spirv-std');
  /** `first` has the tag v1; `tip` heads main; `next` heads the branch feature/next. */
  readonly commits: Record<'first' | 'tip' | 'next' | 'fork', string>;
  private projects = 0;

  constructor() {
    super();
    const commit = (folder: string, mark: string) =>
      this.commit(folder, { version: '0.9.0', mark });
    const git = (...args: string[]) => this.git(this.path('rust-gpu'), ...args);
    const first = commit('rust-gpu', 'first');
    git('tag', 'v1');
    git('switch', '--quiet', '--create', 'feature/next');
    const next = commit('rust-gpu', 'next');
    git('switch', '--quiet', 'main');
    this.commits = { first, next, tip: commit('rust-gpu', 'tip'), fork: commit('fork', 'fork') };
    this.commit(
      'helpers',
      {},
      {
        ...under('crates/git-shading', crate('git-shading', uses({ git: this.url, tag: 'v1' }))),
        ...under(
          'crates/git-tool',
          crate('git-tool', { 'build-dependencies': { 'spirv-std': '0.8' } }),
        ),
      },
    );

    for (const version of RELEASES) this.release('spirv-std', version);
    this.release('plain', '1.0.0');
    this.release('shading', '1.0.0', uses('0.9'));
    this.release('old-shading', '1.0.0', uses('0.8'));
    this.release('needs-newer', '1.0.0', uses('0.6.1'));
    this.release('tool', '1.0.0', { 'build-dependencies': { 'spirv-std': '0.8' } });
    this.release('switchable', '1.0.0', uses({ version: '0.8', optional: true }));
  }

  release(name: string, version: string, toml: Toml = {}) {
    const files = { ...crate(name, toml, version), '.cargo-checksum.json': '{"files":{}}' };
    this.write(files, `crates/${name}-${version}`);
    if (!LATER_RELEASES.includes(version)) this.write(files, `earlier-crates/${name}-${version}`);
  }

  /** Writes the files into a new folder. */
  project(files: Files) {
    const folder = join('projects', String(this.projects++));
    mkdirSync(this.path(folder), { recursive: true });
    return this.write(files, folder);
  }

  /** Locks as cargo did before the later releases came out and the branches moved on. */
  lockEarlier(dir: string) {
    const earlier = `source.folder.directory=${JSON.stringify(this.path('earlier-crates'))}`;
    this.cargo(dir, 'generate-lockfile', '--config', earlier);
    const { first, tip, next } = this.commits;
    const moving = new RegExp(`(rust-gpu|branch=[^#]*)#(${tip}|${next})`, 'g');
    edit(join(dir, 'Cargo.lock'), (text) => text.replace(moving, `$1#${first}`));
    return dir;
  }

  lockedProject(files: Files) {
    return this.lockEarlier(this.project(files));
  }

  async resolve(dir: string, options: BackendOptions = {}): Promise<Outcome> {
    const seen = { warnings: '', askedCargo: false };
    const onProgress: BackendOptions['onProgress'] = (event) => {
      // These tests do not care that an old nightly cannot read this cargo's lockfiles.
      const isWarning = event.type === 'warning' && !event.message.includes('has format version');
      if (isWarning) seen.warnings += `${event.message}\n`;
      if (event.type === 'step' && event.message.includes('asking cargo')) seen.askedCargo = true;
    };
    try {
      const { source, chain } = await resolve({ dir, env: this.env, onProgress, ...options });
      return { source, chain, ...seen };
    } catch (error) {
      if (!(error instanceof RgpuError) || error.code === 'internal') throw error;
      return { error, ...seen };
    }
  }
}

export function edit(path: string, change: (text: string) => string) {
  writeFileSync(path, change(readFileSync(path, 'utf8')));
}

/** Creates one sandbox that all tests of a file share. */
export function sharedWorld() {
  const world = new World();
  afterAll(() => world.dispose());
  return world;
}
