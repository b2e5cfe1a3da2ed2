// Recognises, in the output of any cargo command, that a dependency could not be fetched.
import { withoutCredentials } from '../model/source';
import type { Context } from '../support/context';

export function unavailableDependency(
  output: string,
  context: Context,
): { diagnosis: 'dependency-unavailable'; message: string; hint: string } | null {
  const name =
    /failed to (?:load source for dependency|get|download(?: from)?) `([^`]+)`/.exec(output)?.[1] ??
    (/offline mode|--offline/.test(output)
      ? /no matching package named `([^`]+)`/.exec(output)?.[1]
      : undefined);
  if (name === undefined) return null;
  const place = /[Uu]nable to update (.+)/.exec(output)?.[1]?.replace(/[?#].*/, '');
  const isGit = place !== undefined && /^[\w+]+:\/\//.test(place);
  const hint =
    place !== undefined && !isGit && !place.startsWith('registry')
      ? 'correct its `path`, or put the crate there'
      : context.offline
        ? 'run this once without --offline'
        : isGit
          ? 'check its `git` address and revision, and your network; if it needs your git login,\nset CARGO_NET_GIT_FETCH_WITH_CLI=true'
          : "check your network, and the registry in cargo's config";
  const message = `cargo cannot fetch the dependency ${name}${place ? ` from ${place}` : ''}`;
  return {
    diagnosis: 'dependency-unavailable',
    message: withoutCredentials(message),
    hint,
  };
}
