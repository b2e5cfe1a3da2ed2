// Writes a new project into an empty folder. If any step fails, it removes what it has written.
import { lstatSync, readdirSync } from 'node:fs';
import { mkdir, open, rm, rmdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { RgpuError, hasCode } from '../support/errors';
import { ownProgramName } from '../support/installation';
import { isFolder } from '../support/read';
import type { Template, TemplateRelease } from './choices';
import { renderProject } from './render';

export interface ProjectRequest {
  /** The absolute path of the project's folder. */
  dir: string;
  template: Template;
  rustGpu: TemplateRelease;
}

export interface NewProject {
  dir: string;
  /** The name of the package that runs on the CPU, which is derived from the folder's name. */
  name: string;
  template: Template;
  rustGpu: string;
  files: string[];
}

function inUse(dir: string, problem: string): RgpuError {
  return new RgpuError('folder-not-empty', `${dir} ${problem}`, 'name a new or empty folder');
}

/** Returns the folders that must be created for `folder` to exist, outermost first. */
function missingFolders(folder: string): string[] {
  if (isFolder(folder) || dirname(folder) === folder) return [];
  const outer = missingFolders(dirname(folder));
  if (lstatSync(folder, { throwIfNoEntry: false })) throw inUse(folder, 'is not a folder');
  return [...outer, folder];
}

export async function createProject({
  dir,
  template,
  rustGpu,
}: ProjectRequest): Promise<NewProject> {
  const [found] = missingFolders(dir).length > 0 ? [] : readdirSync(dir);
  if (found !== undefined) throw inUse(dir, `is not empty: it holds ${found}`);
  const { name, files } = renderProject(template, rustGpu, basename(dir), ownProgramName());

  const undo: (() => Promise<void>)[] = [];
  try {
    for (const [relativePath, text] of files) {
      const path = join(dir, relativePath);
      for (const folder of missingFolders(dirname(path))) {
        await mkdir(folder);
        undo.push(() => rmdir(folder));
      }
      // The flag `wx` refuses to overwrite a file that has appeared since the folder was checked.
      const file = await open(path, 'wx');
      undo.push(() => rm(path));
      await file.writeFile(text).finally(() => file.close());
    }
  } catch (error) {
    for (const step of undo.reverse()) await step().catch(() => undefined);
    throw hasCode(error, 'EEXIST') ? inUse(dir, 'is being filled by another program') : error;
  }
  return {
    dir,
    name,
    template,
    rustGpu,
    files: [...files.keys()].map((it) => join(dir, it)).sort(),
  };
}
