// Set-up steps that many tests share. A stand-in is the mock backend that stand-in.ts generates.
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { machineRust } from './rust';
import { BACKEND_FILE, type Sandbox } from './sandbox';
import { STAND_IN_VERSION } from './stand-in';

/**
 * These arguments make Node preload faults.cjs, which injects the faults that `FAULT_*` variables
 * name.
 */
export const FAULTS = ['--require', join(import.meta.dirname, 'faults.cjs')];
export const RELEASE_FLAGS = ['--rust-gpu', STAND_IN_VERSION];
export const isWindows = process.platform === 'win32';

/**
 * Reads the text that a stand-in's dylib holds after `label:`, which tells one build from another.
 */
export function markOf(dylib: string, label = 'mark') {
  return new RegExp(`${label}:([^;]*);`).exec(readFileSync(dylib, 'latin1'))?.[1];
}

/** The path of the backend's copy in the toolchain's sysroot. */
export function sysrootCopyIn(toolchain: string) {
  return join(toolchain, 'lib', 'rustlib', machineRust.host, 'codegen-backends', BACKEND_FILE);
}

/** Installs a stand-in with `--from-file`, which is faster than having cargo build it. */
export function adopt(box: Sandbox, version = STAND_IN_VERSION, ...flags: string[]) {
  return box.json([
    'install',
    '--rust-gpu',
    version,
    '--from-file',
    box.standInDylib(version),
    ...flags,
  ]);
}

/**
 * Writes an executable script. The old file is removed first, as it may be a link to a real
 * program.
 */
export function writeScript(path: string, body: string) {
  mkdirSync(dirname(path), { recursive: true });
  rmSync(path, { force: true });
  writeFileSync(path, body.startsWith('#!') ? body : `#!/bin/sh\n${body}\n`);
  chmodSync(path, 0o755);
  return path;
}

/** Moves the sandbox's toolchain into its rustup home as `channel`, and unsets RGPU_TOOLCHAIN. */
export function listInRustup(box: Sandbox, channel: string) {
  const folder = box.path('rustup', 'toolchains', `${channel}-${machineRust.host}`);
  mkdirSync(dirname(folder), { recursive: true });
  renameSync(box.toolchain, folder);
  delete box.env.RGPU_TOOLCHAIN;
  return folder;
}

export function eventually(check: () => unknown) {
  return vi.waitFor(async () => expect(await check()).toBeTruthy(), {
    timeout: 120_000,
    interval: 25,
  });
}

/**
 * Lets a test pause a backend's build. The returned `buildScript` records its process id, and then
 * blocks until the test calls `open`. `reached` waits until that many builds have started it.
 */
export function gate(box: Sandbox) {
  const [runs, open] = [box.path('gate-runs'), box.path('gate-open')];
  const pids = () =>
    existsSync(runs)
      ? readFileSync(runs, 'utf8').trim().split('\n').filter(Boolean).map(Number)
      : [];
  return {
    buildScript: `
      use std::io::Write;
      let mut runs = std::fs::OpenOptions::new().create(true).append(true).open(${JSON.stringify(runs)}).unwrap();
      runs.write_all(format!("{}\\n", std::process::id()).as_bytes()).unwrap();
      while std::path::Path::new(${JSON.stringify(runs)}).exists() && !std::path::Path::new(${JSON.stringify(open)}).exists() {
          std::thread::sleep(std::time::Duration::from_millis(20));
      }`,
    pids,
    reached: (count = 1) => eventually(() => pids().length >= count),
    open: () => writeFileSync(open, ''),
  };
}
