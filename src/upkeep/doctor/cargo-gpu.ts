// Will a project that calls cargo-gpu find its backend ready, and the right one?
import {
  findExported,
  isForOtherCompiler,
  isExportWanted,
  exportFolders,
} from '../../interop/cargo-gpu/export';
import { hasOurManifest, readCopy } from '../../interop/cargo-gpu/copy';
import { type Check, error, ok, warning } from './check';

const SUPPLY = 'run `rgpu-toolchain install --for cargo-gpu`';

export const cargoGpu: Check = ({ request, context, resolution, toolchain, entry }) => {
  const source = resolution?.source;
  if (!source || source.kind === 'path') return [];
  const copies = exportFolders({ ...resolution, source }, context)
    .filter(hasOurManifest)
    .flatMap((folder) => readCopy(folder) ?? []);
  const stale = copies.find((copy) => isForOtherCompiler(copy, context));
  if (stale) return [error(`${stale.path} is for another compiler than ${stale.channel}`, SUPPLY)];
  if (copies.length === 0 && !isExportWanted(resolution, request)) return [];
  const backend = toolchain && entry && { ...resolution, source, toolchain, entry };
  const path = backend && findExported({ ...backend, sysrootPath: null }, context);
  return [
    path ? ok(path) : warning('cargo-gpu would not find this backend and its components', SUPPLY),
  ];
};
