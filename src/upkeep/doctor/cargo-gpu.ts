// One check of the command `doctor`: if the project calls cargo-gpu, will cargo-gpu find the right
// backend in its own cache?
import {
  findExported,
  isForOtherCompiler,
  isExportWanted,
  exportFolders,
} from '../../interop/cargo-gpu/export';
import { hasOurManifest, readCopy } from '../../interop/cargo-gpu/copy';
import { type Check, error, ok, warning } from './check';

const EXPORT_HINT = 'run `rgpu-toolchain install --for cargo-gpu`';

export const cargoGpu: Check = ({ request, context, resolution, toolchain, entry }) => {
  const source = resolution?.source;
  if (!source || source.kind === 'path') return [];
  const copies = exportFolders({ ...resolution, source }, context)
    .filter(hasOurManifest)
    .flatMap((folder) => readCopy(folder) ?? []);
  const stale = copies.find((copy) => isForOtherCompiler(copy, context));
  if (stale)
    return [error(`${stale.path} is for another compiler than ${stale.channel}`, EXPORT_HINT)];
  if (copies.length === 0 && !isExportWanted(resolution, request)) return [];
  const backend = toolchain && entry && { ...resolution, source, toolchain, entry };
  const path = backend && findExported({ ...backend, sysrootPath: null }, context);
  return [
    path
      ? ok(path)
      : warning('cargo-gpu would not find this backend and its components', EXPORT_HINT),
  ];
};
