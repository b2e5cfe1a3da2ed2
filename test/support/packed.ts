// Packs a mock backend into a registry folder once per test file. Tests install from that registry,
// or from copies that they have damaged.
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdtempSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import type * as Library from '../../src/index';
import type { Artifact, Manifest } from '../../src/prebuilt/formats';
import { runProgram } from './daemons';
import { type Env, ROOT, Sandbox } from './sandbox';
import { STAND_IN_VERSION } from './stand-in';

export const RELEASE = ['--rust-gpu', STAND_IN_VERSION];

export function sha256(bytes: Buffer) {
  return createHash('sha256').update(bytes).digest('hex');
}

export function readManifest(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'));
}

export function archiveIn(folder: string) {
  return join(folder, readManifest(folder).artifacts[0]!.url);
}

export function editManifest(folder: string, edit: (artifact: Artifact, all: Manifest) => unknown) {
  const manifest = readManifest(folder);
  edit(manifest.artifacts[0]!, manifest);
  writeFileSync(join(folder, 'manifest.json'), JSON.stringify(manifest));
  return folder;
}

/**
 * Overwrites the registry's archive with `bytes`, and updates the manifest's size and digest to
 * match.
 */
export function replaceArchive(folder: string, bytes: Buffer, more: Partial<Artifact> = {}) {
  writeFileSync(archiveIn(folder), bytes);
  const digest = { size: bytes.length, sha256: sha256(bytes) };
  return editManifest(folder, (artifact) => Object.assign(artifact, digest, more));
}

type Options = Omit<Library.InstallOptions, 'env'> & { env?: Env };

export class Packed {
  box!: Sandbox;
  dylib!: string;
  /** The registry folder. All tests of a file share it, so a test may change only a `copy()`. */
  folder!: string;
  archive!: Buffer;

  async prepare() {
    this.box = new Sandbox().publish();
    this.dylib = this.box.standInDylib('packed');
    this.folder = this.box.path('registry');
    await this.box.json(['install', ...RELEASE, '--from-file', this.dylib, '--no-sysroot']);
    await this.box.json(['pack', ...RELEASE, '--out', this.folder]);
    this.archive = readFileSync(archiveIn(this.folder));
  }

  newFolder() {
    return mkdtempSync(this.box.path('test-'));
  }

  copy(from = this.folder) {
    const folder = this.newFolder();
    cpSync(from, folder, { recursive: true });
    return folder;
  }

  async newKey(password?: string) {
    const folder = this.newFolder();
    const [secret, file] = [join(folder, 'secret.key'), join(folder, 'public.key')];
    const args = ['-G', '-s', secret, '-p', file, ...(password ? [] : ['-W'])];
    await runProgram('minisign', args, { input: `${password}\n${password}\n` });
    return { secret, file, text: readFileSync(file, 'utf8').trim().split('\n')[1]! };
  }

  /**
   * Returns a copy of the registry whose archive the real minisign has signed, without our code.
   */
  async signed(secret: string, ...flags: string[]) {
    const folder = this.copy();
    await runProgram('minisign', ['-S', '-s', secret, '-m', archiveIn(folder), ...flags]);
    return folder;
  }

  /** Installs into an empty cache through the built library. `said` holds all of its messages. */
  async install(registries: string | string[], options: Options = {}) {
    const { install }: typeof Library = createRequire(import.meta.url)(join(ROOT, 'dist/index.js'));
    const home = this.newFolder();
    const events: Library.ProgressEvent[] = [];
    const outcome = await install({
      rustGpu: options.git ? undefined : STAND_IN_VERSION,
      cwd: this.box.root,
      home,
      registries: [registries].flat(),
      noBuild: true,
      noSysroot: true,
      onProgress: (event) => events.push(event),
      ...options,
      env: { ...this.box.env, ...options.env },
    }).then(
      ({ backend }) => ({ backend, error: undefined }),
      (error: Library.RgpuError) => ({ backend: undefined, error }),
    );
    const lines = events.flatMap((event) => ('message' in event ? event.message : []));
    const said = [...lines, outcome.error?.message, outcome.error?.hint].join('\n');
    return { ...outcome, home, events, said };
  }

  /** Installs, and requires that the result is exactly the packed dylib. */
  async installs(registries: string | string[], options?: Options) {
    const outcome = await this.install(registries, options);
    expect(outcome.backend?.origin, outcome.said).toBe('prebuilt');
    expect(sha256(readFileSync(outcome.backend!.path))).toBe(sha256(readFileSync(this.dylib)));
    return outcome;
  }

  /**
   * Requires that an install fails with `code`, and leaves no backend or temporary file in the
   * cache.
   */
  async fails(code: Library.ErrorCode, registries: string | string[], options?: Options) {
    const outcome = await this.install(registries, options);
    expect(outcome.error?.code, outcome.said).toBe(code);
    expect(outcome.error?.hint).toBeTruthy();
    expect(this.box.entries(outcome.home)).toEqual([]);
    const scratch = join(outcome.home, 'tmp');
    expect(existsSync(scratch) ? readdirSync(scratch) : []).toEqual([]);
    return outcome;
  }

  /**
   * Requires that `registry` ends the install with `code`, with no fallback to a good registry or a
   * build.
   */
  stops(code: Library.ErrorCode, registry: string, options?: Options) {
    return this.fails(code, [registry, this.folder], { noBuild: false, ...options });
  }
}

export function usePacked() {
  const packed = new Packed();
  beforeAll(() => packed.prepare());
  afterAll(() => packed.box.dispose());
  return packed;
}
