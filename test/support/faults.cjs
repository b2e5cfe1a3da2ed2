// Injects faults into the built CLI. Tests preload this file with `node --require`, so that the
// shipped code needs no test hooks. Variables choose the faults:
//   FAULT_KILL_AT=N      the CLI dies by SIGKILL just before its Nth step: a rename or a spawn
//   FAULT_EVERY_CALL=1   every other change to the disk also counts as a step
//   FAULT_STOP_AT=TEXT   the CLI is suspended before its first rename to a path ending in TEXT
//   FAULT_BUSY=TEXT:N    the first N renames to a path with TEXT fail with EBUSY, except rollbacks
//   FAULT_SCANNER=1      each rename and rmdir first fails with EPERM, as under a virus scanner
//   FAULT_FAIL_AT=N      its Nth rename fails with EIO
//   FAULT_NO_LINKS=1     symbolic links cannot be made, as on Windows
//   FAULT_NO_PROC=1      there is no /proc; FAULT_UPTIME=SECONDS says when the machine started
/* eslint-disable @typescript-eslint/no-require-imports */
const childProcess = require('node:child_process');
const fs = require('node:fs');

const { FAULT_KILL_AT, FAULT_EVERY_CALL, FAULT_STOP_AT, FAULT_BUSY } = process.env;
const { FAULT_SCANNER, FAULT_NO_PROC, FAULT_UPTIME, FAULT_FAIL_AT, FAULT_NO_LINKS } = process.env;
for (const name of Object.keys(process.env))
  if (name.startsWith('FAULT_')) delete process.env[name];

function before(object, name, hook) {
  const original = object[name];
  object[name] = function (...args) {
    return hook(...args) ?? original.apply(this, args);
  };
}

if (FAULT_KILL_AT) {
  let steps = 0;
  const step = () =>
    void (++steps === Number(FAULT_KILL_AT) && process.kill(process.pid, 'SIGKILL'));
  const others = FAULT_EVERY_CALL
    ? ['mkdir', 'writeFile', 'copyFile', 'cp', 'rm', 'rmdir', 'chmod']
    : [];
  for (const name of ['rename', ...others]) {
    before(fs.promises, name, step);
    before(fs, `${name}Sync`, step);
  }
  before(childProcess, 'spawn', step);
}

if (FAULT_STOP_AT) {
  let hasStopped = false;
  before(fs.promises, 'rename', (from, to) => {
    if (hasStopped || !to.endsWith(FAULT_STOP_AT)) return;
    hasStopped = true;
    fs.writeSync(2, 'suspended\n');
    process.kill(process.pid, 'SIGSTOP');
  });
}

if (FAULT_BUSY) {
  const [text, count] = FAULT_BUSY.split(':');
  let left = Number(count);
  const movedAside = new Set();
  before(fs.promises, 'rename', (from, to) => {
    if (from.includes(text)) movedAside.add(to);
    if (!to.includes(text) || movedAside.has(from) || left-- <= 0) return undefined;
    return Promise.reject(
      Object.assign(new Error('EBUSY: busy'), { code: 'EBUSY', syscall: 'rename' }),
    );
  });
}

if (FAULT_SCANNER) {
  const refused = new Set();
  const refuseOnce = (...paths) => {
    if (refused.delete(paths.join())) return;
    refused.add(paths.join());
    throw Object.assign(new Error('EPERM: operation not permitted'), { code: 'EPERM' });
  };
  const { rename } = fs.promises;
  fs.promises.rename = async (from, to) => refuseOnce(from, to) ?? rename(from, to);
  before(fs, 'renameSync', refuseOnce);
  before(fs, 'rmdirSync', (path) => refuseOnce(String(path)));
}

const refusal = (code, syscall) =>
  Promise.reject(Object.assign(new Error(`${code}: ${syscall}`), { code, syscall }));
if (FAULT_FAIL_AT) {
  let left = Number(FAULT_FAIL_AT);
  before(fs.promises, 'rename', () => (--left === 0 ? refusal('EIO', 'rename') : undefined));
}
if (FAULT_NO_LINKS) before(fs.promises, 'symlink', () => refusal('EPERM', 'symlink'));

if (FAULT_NO_PROC)
  before(fs, 'statSync', (path) => (path === '/proc/self/stat' ? fs.statSync('/') : undefined));
if (FAULT_UPTIME) require('node:os').uptime = () => Number(FAULT_UPTIME);
