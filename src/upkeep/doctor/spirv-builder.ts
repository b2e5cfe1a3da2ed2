// Checks that a project which uses spirv-builder gets our backend, and the right one.
import { entriesSeenFrom } from '../../interop/spirv-builder/config-entry';
import { SET_UP, couldServe, problemOf } from '../../interop/spirv-builder/status';
import { type Check, error, ok, warning } from './check';

export const spirvBuilder: Check = ({ request: { crate, isAboutCrate }, context }) => {
  if (!isAboutCrate) return [];
  const [entry] = entriesSeenFrom(crate.dir);
  if (!entry)
    return couldServe(crate.dir) ? [warning('it compiles a backend of its own', SET_UP)] : [];
  const problem = problemOf(entry, context);
  return [problem ? error(problem.message, problem.hint) : ok(`overridden in ${entry.config}`)];
};
