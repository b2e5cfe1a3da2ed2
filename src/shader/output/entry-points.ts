// Checks the entry points of a compiled crate before any output is written.
import { withoutEntryPoints } from '../../diagnose/after';
import { duplicatesAmong, duplicatesInObject } from '../../diagnose/duplicate-entry-points';
import type { ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';
import { diagnosed } from '../../support/errors';
import type { Compilation } from './modules';
import { objectFolder } from './rust-names';

function refuseDuplicates(compilation: Compilation): void {
  const { stem, modules } = compilation;
  const folder = objectFolder(compilation);
  if (folder === null) return;
  // The crate's object file is checked first. It lacks the entry points that dependencies declare,
  // so the linked SPIR-V modules are checked too.
  const linked = modules.flatMap((it) => it.entryPoints);
  const found = duplicatesInObject(folder, stem) ?? duplicatesAmong(linked);
  if (found) throw diagnosed(found.diagnosis, found.message, found.hint);
}

/**
 * Throws if the crate gave no module or has duplicate entry points. The caller must hold the lock
 * on cargo's target folder, because this reads the object files that rustc left there.
 */
export function checkEntryPoints(
  compilation: Compilation,
  shader: ShaderPackage,
  context: Context,
): void {
  const { modules } = compilation;
  const { diagnosis, message, hint } = withoutEntryPoints(shader.name);
  if (modules.length === 0) throw diagnosed(diagnosis, message, hint);
  // Rust-GPU writes a module without entry points only when it is meant as a library for later
  // linking. That may be intended, so it gets a warning and not an error.
  if (modules.every((it) => it.entryPoints.length === 0)) warn(context, `${message}; ${hint}`);
  refuseDuplicates(compilation);
}
