// `inspect` and `disassemble` each take a shader module or something else, and tell them apart here.
import { withBytes } from '../dylib/bytes';
import { isSpirv } from '../spirv/instructions';
import { isFile, isFolder } from '../support/read';

/** Whether the path has a module's extension, or names a file that starts as SPIR-V does. */
export function isModuleFile(path: string): boolean {
  if (/\.(spv|wgsl)$/i.test(path)) return !isFolder(path);
  return isFile(path) && withBytes(path, (it) => isSpirv(it.read(0, 4)));
}
