import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import type { Sandbox } from './sandbox';
import { eventually } from './scenes';

/** Runs `watch --json`. `after` makes a change and returns the next build's document. */
export function startWatch(box: Sandbox, args: string[]) {
  const run = box.start([...args, '--json']);
  onTestFinished(() => void run.child.kill('SIGKILL'));
  const builds = () =>
    run.output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const after = async (change: () => unknown = () => undefined) => {
    const count = builds().length;
    await change();
    await eventually(() => builds().length > count || run.child.exitCode !== null);
    if (builds().length === count) throw new Error(`watch ended\n${run.output.stderr}`);
    return builds()[count];
  };
  return { ...run, builds, after };
}

export function saveByRename(path: string, text: string) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

/** Reads a file as fast as a game might, until the returned function gives all that it saw. */
export function keepReading(path: string) {
  const seen = new Set<string>();
  const timer = setInterval(() => seen.add(readFileSync(path, 'latin1')), 1);
  onTestFinished(() => clearInterval(timer));
  return () => [...seen.add(readFileSync(path, 'latin1'))];
}
