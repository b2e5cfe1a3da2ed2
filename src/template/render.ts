// From a template to the files of one project.
import { TEMPLATE_RELEASES, type Template, type TemplateRelease } from './choices';
import { fitLockfile, lockedNames } from './lockfile';
import { TEXTS } from './texts';

/** The host package's name in the templates. The shader's has `-shader` after it. */
const PLACEHOLDER = 'my-project';
const MAX_NAME_LENGTH = 50;
/** cargo's own folders, Rust's own crates, the shader's library, and the devices of Windows. */
const RESERVED_NAME =
  /^(build|deps|examples|incremental|alloc|core|std|test|proc[-_]macro|self|super|crate|shader|con|prn|aux|nul|(com|lpt)\d)$/;

function filesUnder(folder: string): [string, string][] {
  return Object.entries(TEXTS)
    .filter(([path]) => path.startsWith(`${folder}/`))
    .map(([path, text]) => [path.slice(folder.length + 1), text]);
}

/** As close to the folder's name as cargo allows, and no dependency's. */
function packageNameFor(folderName: string, taken: string[]): string {
  const words = folderName.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase().match(/\w+/g);
  const name = (words ?? []).join('-').slice(0, MAX_NAME_LENGTH);
  if (name === '') return PLACEHOLDER;
  const isTaken = taken.some((it) => it.replaceAll('_', '-') === name.replaceAll('_', '-'));
  return /^[a-z]/.test(name) && !RESERVED_NAME.test(name) && !isTaken ? name : `my-${name}`;
}

/** `program` is the name by which an editor can start us. */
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
