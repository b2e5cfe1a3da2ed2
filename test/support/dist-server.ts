// A server on loopback from which the real rustup can install a nightly. That nightly's programs
// are shell scripts that run the machine's own Rust.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { stringify } from 'smol-toml';
import { create } from 'tar';
import { onTestFinished } from 'vitest';
import { dylibName } from '../../src/support/platform';
import { machineRust, programOf } from './rust';
import type { Sandbox } from './sandbox';
import { writeScript } from './scenes';
import { type Files, STAND_IN_CHANNEL, under } from './stand-in';

const { host } = machineRust;
const DATE = STAND_IN_CHANNEL.replace('nightly-', '');
const sha256 = (data: string | Buffer) => createHash('sha256').update(data).digest('hex');
const forwardTo = (name: string) =>
  `#!/bin/sh\nexec '${programOf(machineRust.sysroot, name)}' "$@"\n`;

function packComponent(box: Sandbox, name: string, files: Files) {
  const manifest = Object.keys(files)
    .map((file) => `file:${file}\n`)
    .join('');
  const layout = {
    components: `${name}\n`,
    'rust-installer-version': '3\n',
    ...under(name, { ...files, 'manifest.in': manifest }),
  };
  box.write(layout, `dist/${name}`);
  for (const file of Object.keys(files).filter((it) => it.startsWith('bin/'))) {
    writeScript(box.path('dist', name, name, file), String(files[file]));
  }
  const archive = box.path('dist', `${name}.tar.gz`);
  create({ file: archive, cwd: box.path('dist'), gzip: true, sync: true }, [name]);
  return readFileSync(archive);
}

/** Points the sandbox's rustup at a new server, and returns the components fetched from it. */
export async function serveNightly(box: Sandbox) {
  const components: Record<string, Files> = {
    rustc: {
      'bin/rustc': forwardTo('rustc'),
      [`lib/${dylibName('rustc_driver-0')}`]: readFileSync(box.standInDylib('driver')),
    },
    cargo: { 'bin/cargo': forwardTo('cargo') },
    'rust-std': { [`lib/rustlib/${host}/lib/libstd-0.rlib`]: '' },
    'rust-docs': { 'share/doc/index.html': '' },
    'rust-src': { 'lib/rustlib/src/rust/library/core/src/lib.rs': '' },
    'rustc-dev': { [`lib/rustlib/${host}/lib/librustc_middle-0.rmeta`]: '' },
    'clippy-preview': { 'bin/cargo-clippy': forwardTo('cargo-clippy') },
    'llvm-tools-preview': { [`lib/rustlib/${host}/bin/llc`]: '' },
  };
  const served = new Map<string, string | Buffer>();
  const fetched: string[] = [];
  let resumed = Promise.resolve();
  const server = createServer(({ url = '' }, response) => {
    fetched.push(/^\/(.*)\.tar\.gz$/.exec(url)?.[1] ?? 'manifest');
    void resumed.then(() => response.writeHead(served.has(url) ? 200 : 404).end(served.get(url)));
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  const names = Object.keys(components);
  const targetOf = (name: string) => (name === 'rust-src' ? '*' : host);
  const listed = (some: string[]) => some.map((pkg) => ({ pkg, target: targetOf(pkg) }));
  const describe = (name: string, more = {}) => {
    const archive = packComponent(box, name, components[name] ?? {});
    served.set(`/${name}.tar.gz`, archive);
    const target = {
      available: true,
      url: `${origin}/${name}.tar.gz`,
      hash: sha256(archive),
      ...more,
    };
    return [
      name,
      { version: machineRust.version.slice('rustc '.length), target: { [targetOf(name)]: target } },
    ];
  };
  const manifest = stringify({
    'manifest-version': '2',
    date: DATE,
    pkg: Object.fromEntries([
      ...names.map((name) => describe(name)),
      describe('rust', {
        components: listed(names.slice(0, 4)),
        extensions: listed(names.slice(4)),
      }),
    ]),
    renames: { 'llvm-tools': { to: 'llvm-tools-preview' }, clippy: { to: 'clippy-preview' } },
    profiles: { minimal: names.slice(0, 3), default: names.slice(0, 4), complete: names },
  });
  served.set(`/dist/${DATE}/channel-rust-nightly.toml`, manifest);
  served.set(
    `/dist/${DATE}/channel-rust-nightly.toml.sha256`,
    `${sha256(manifest)}  channel-rust-nightly.toml\n`,
  );

  Object.assign(box.env, {
    RUSTUP_DIST_SERVER: origin,
    RUSTUP_UPDATE_ROOT: origin,
    RGPU_TOOLCHAIN: undefined,
    // The lock that is shared with cargo-gpu leaves a file in this folder.
    TMPDIR: box.write({ '.keep': '' }, 'tmp'),
  });
  return {
    requests: fetched,
    /** Holds back every response until the returned function is called. */
    pause() {
      let resume!: () => void;
      resumed = new Promise((resolve) => (resume = resolve));
      onTestFinished(() => resume());
      return resume;
    },
    components: () => fetched.filter((name) => name !== 'manifest').sort(),
  };
}
