// Vitest runs this once before the tests, so that they start a CLI that is built from today's
// source.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

export default function buildCli() {
  const script = join(import.meta.dirname, '../../scripts/build.mjs');
  execFileSync(process.execPath, [script, '--no-types'], { stdio: 'inherit' });
}
