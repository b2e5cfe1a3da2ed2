// Measures the processor time that `watch` takes while none of its 5,000 files changes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ours } from './setting.mjs';

const [FOLDERS, FILES_PER_FOLDER] = [100, 50];
const IDLE_SECONDS = 60;

/** Linux gives a process's user and system time in hundredths of a second. */
function processorSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

export async function watchRows(bench) {
  bench.copyExample('watched');
  for (let folder = 0; folder < FOLDERS; folder++) {
    mkdirSync(bench.path(`watched/data/${folder}`), { recursive: true });
    for (let file = 0; file < FILES_PER_FOLDER; file++)
      writeFileSync(bench.path(`watched/data/${folder}/${file}.txt`), '');
  }
  const flags = ['-o', 'watched/out', '--watch-path', 'watched/data', '--json'];
  const [program, ...args] = ours('watch', 'watched', ...flags);
  const options = { cwd: bench.folder, env: bench.env, stdio: ['ignore', 'pipe', 'ignore'] };
  const child = spawn(program, args, options);
  try {
    await once(child.stdout, 'data');
    // The watcher lists every folder once after a build, which is not idle time.
    await sleep(10_000);
    const before = processorSeconds(child.pid);
    await sleep(IDLE_SECONDS * 1000);
    const result = Number(((processorSeconds(child.pid) - before) / IDLE_SECONDS).toFixed(4));
    return [{ work: 'idle watch', against: 'one core', result, limit: 0.01, met: result < 0.01 }];
  } finally {
    child.kill();
  }
}
