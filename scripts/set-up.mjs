// Installs the npm dependencies on a fresh clone, or after the lockfile has changed.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const timeOf = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

// An install writes both lockfiles within moments, so a small difference in their times means
// nothing.
const SLACK_MS = 5000;

if (timeOf('node_modules/.package-lock.json') + SLACK_MS < timeOf('package-lock.json')) {
  execSync('npm ci --ignore-scripts', { cwd: root, stdio: 'inherit' });
}
