// npm's `prepare`: builds dist/, also in the clone that npm makes of a git URL.
//
// To prepare that clone, npm starts a second `npm install` in it, which inherits `--global`. The
// second npm therefore installs none of our dependencies, and makes the package's global folder a
// link to the clone. The first npm would then unpack the package through that link, and delete the
// clone. So this script installs the dependencies itself, and replaces the link with a real folder.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const root = realpathSync(join(import.meta.dirname, '..'));
const { npm_config_global_prefix: prefix = '', npm_package_name: name = '' } = process.env;
const place = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);

const isNpmsClone = basename(root).startsWith('git-clone') && basename(dirname(root)) === 'tmp';
if (isNpmsClone && existsSync(place) && realpathSync(place) === root) {
  // The second npm still needs the link, so only the first one removes it.
  if (process.env._PACOTE_NO_PREPARE_) process.exit(0);
  unlinkSync(place);
  mkdirSync(place);
}

if (!existsSync(join(root, 'node_modules', 'esbuild'))) {
  const here = '--global=false --location=project --prefix=.';
  execSync(`npm ci ${here} --include=dev --ignore-scripts --no-audit --no-fund`, {
    cwd: root,
    stdio: 'inherit',
  });
}
await import('./build.mjs');
