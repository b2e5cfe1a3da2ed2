// Checks the entry points of a compiled crate before any output is written.
import { withoutEntryPoints } from '../../diagnose/after';
import type { ShaderPackage } from '../../project/project';
import { type Context, warn } from '../../support/context';
import { diagnosed } from '../../support/errors';
import type { Compilation } from './modules';

/** `_sources` are the files that rustc read for the local crates. */
export function checkEntryPoints(
  { modules }: Compilation,
  shader: ShaderPackage,
  _sources: string[],
  context: Context,
): void {
  const { diagnosis, message, hint } = withoutEntryPoints(shader.name);
  if (modules.length === 0) throw diagnosed(diagnosis, message, hint);
  // The backend accepts a single module without entry points only as a library for linking.
  if (modules.every((it) => it.entryPoints.length === 0)) warn(context, `${message}; ${hint}`);
}
