// Turns a template into the files of a new project, in memory.
import { TEMPLATE_RELEASES, type Template, type TemplateRelease } from './choices';
import { fitLockfile, lockedNames } from './lockfile';
import { TEXTS } from './texts';

/**
 * The name that the templates give the package which runs on the CPU. Their shader package has this
 * name plus `-shader`. The new project's name replaces it in both.
 */
const PLACEHOLDER = 'my-project';
const MAX_NAME_LENGTH = 50;
/**
 * Names that the new package must not have: folders that cargo creates in `target`, Rust's own
 * crates and path keywords, `shader` (the shader crate's library name), and Windows device names.
 */
const RESERVED_NAME =
  /^(build|deps|examples|incremental|alloc|core|std|test|proc[-_]macro|self|super|crate|shader|con|prn|aux|nul|(com|lpt)\d)$/;

function filesUnder(folder: string): [string, string][] {
  return Object.entries(TEXTS)
    .filter(([path]) => path.startsWith(`${folder}/`))
    .map(([path, text]) => [path.slice(folder.length + 1), text]);
}

/**
 * Derives a valid package name from the folder's name, avoiding the dependency names in `taken`.
 */
function packageNameFor(folderName: string, taken: string[]): string {
  const words = folderName.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase().match(/\w+/g);
  const name = (words ?? []).join('-').slice(0, MAX_NAME_LENGTH);
  if (name === '') return PLACEHOLDER;
  const isTaken = taken.some((it) => it.replaceAll('_', '-') === name.replaceAll('_', '-'));
  return /^[a-z]/.test(name) && !RESERVED_NAME.test(name) && !isTaken ? name : `my-${name}`;
}

/**
 * Returns the project's name, and its files by relative path. `program` is the command name with
 * which the project's rust-analyzer settings will run rgpu-toolchain.
 */
export function renderProject(
  template: Template,
  release: TemplateRelease,
  folderName: string,
  program: string,
): { name: string; files: Map<string, string> } {
  const files = new Map([...filesUnder('common'), ...filesUnder(template)]);
  const taken = lockedNames(files.get('Cargo.lock') ?? '').filter((it) => it !== PLACEHOLDER);
  const name = packageNameFor(folderName, taken);
  const rename = (text: string): string => text.replaceAll(PLACEHOLDER, name);
  const fit = (path: string, text: string): string => {
    if (path === 'Cargo.lock') return fitLockfile(text, TEXTS[`releases/${release}.lock`], rename);
    if (path.endsWith('Cargo.toml'))
      return rename(text.replace(`"=${TEMPLATE_RELEASES[0]}"`, `"=${release}"`));
    return text.replace('["rgpu-toolchain", "editor-check"', `["${program}", "editor-check"`);
  };
  return { name, files: new Map([...files].map(([path, text]) => [path, fit(path, text)])) };
}
