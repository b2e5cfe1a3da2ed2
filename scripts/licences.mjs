import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Returns the licences of the bundled packages. `inputs` are esbuild's input files, relative to
 * `root`.
 */
export function licencesOf(inputs, root) {
  const folders = inputs.flatMap((it) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(it)?.[0] ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => {
    const read = (file) => readFileSync(join(root, folder, file), 'utf8').trim();
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = readdirSync(join(root, folder)).filter((it) => /^(licen[cs]e|copying)/i.test(it));
    return [`==== ${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
  });
  return `${notices.join('\n\n')}\n`;
}
