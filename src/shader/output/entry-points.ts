// Checks the entry points of a compiled crate before any output is written.
import { dirname } from 'node:path';
import { withoutEntryPoints } from '../../diagnose/after';
import { duplicatesAmong, duplicatesInObject } from '../../diagnose/duplicate-entry-points';
import type { ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';
import { diagnosed } from '../../support/errors';
import type { Compilation } from './modules';

function refuseDuplicates({ stem, isMultimodule, modules, files: [module] }: Compilation): void {
  if (module === undefined) return;
  // With --multimodule, the modules are in a folder `CRATE.spvs` among rustc's other files.
  const folder = isMultimodule ? dirname(dirname(module)) : dirname(module);
  // The crate's object lacks the entry points of its dependencies, so the modules are checked too.
  const linked = modules.flatMap((it) => it.entryPoints);
  const found = duplicatesInObject(folder, stem) ?? duplicatesAmong(linked);
  if (found) throw diagnosed(found.diagnosis, found.message, found.hint);
}

/** The caller holds the lock on cargo's target folder, because this reads rustc's files there. */
export function checkEntryPoints(
  compilation: Compilation,
  shader: ShaderPackage,
  context: Context,
): void {
  const { modules } = compilation;
  const { diagnosis, message, hint } = withoutEntryPoints(shader.name);
  if (modules.length === 0) throw diagnosed(diagnosis, message, hint);
  // The backend accepts a single module without entry points only as a library for linking.
  if (modules.every((it) => it.entryPoints.length === 0)) warn(context, `${message}; ${hint}`);
  refuseDuplicates(compilation);
}
