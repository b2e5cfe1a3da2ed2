// Checks out one revision of a Rust-GPU repository with the user's own git.
import { isAbsolute, join } from 'node:path';
import { withoutCredentials } from '../../model/source';
import { type Context, step } from '../../support/context';
import { RgpuError, excerpt } from '../../support/errors';
import { type Outcome, run } from '../../support/process';
import { isFile, listFolder } from '../../support/read';
import { makeFolder, remove } from '../../support/write';
import { cleanEnvironment } from '../../toolchain/environment';
import { cargoHome } from '../../toolchain/locate';

/**
 * git still reads the user's config, because that may hold credentials. These settings overrule it,
 * to turn off line-ending conversion, hooks and background maintenance, and to allow long paths.
 */
const SETTINGS = [
  'core.autocrlf=false',
  'core.longpaths=true',
  'core.hooksPath=.git/none',
  'gc.auto=0',
  'maintenance.auto=false',
];

/** A full commit hash. We never treat one as the name of a branch or tag. */
const COMMIT = /^[0-9a-f]{40}$/i;

type Git = (...args: string[]) => Promise<Outcome>;

function gitIn(cwd: string, context: Context): Git {
  const env = cleanEnvironment(context);
  if (context.confirm === null) env.GIT_TERMINAL_PROMPT = '0';
  if (context.offline) env.GIT_ALLOW_PROTOCOL = 'file';
  const settings = SETTINGS.flatMap((setting) => ['-c', setting]);
  const missingHint = 'install git, which a git source needs';
  return (...args) =>
    run({ program: 'git', args: [...settings, ...args], env, cwd, missingHint }, context);
}

/**
 * Returns the path of a clone in cargo's own git cache that has the commit, or null. There is one
 * if cargo has already fetched the project's dependencies on this machine.
 */
async function findCargoClone(commit: string, git: Git, context: Context): Promise<string | null> {
  const clones = join(cargoHome(context), 'git', 'db');
  for (const clone of listFolder(clones).map((name) => join(clones, name))) {
    if ((await git('--git-dir', clone, 'cat-file', '-e', `${commit}^{commit}`)).ok) return clone;
  }
  return null;
}

/**
 * Fetches `rev` into the empty repository in which `git` runs, and returns a name by which git can
 * find it there.
 */
async function download(url: string, rev: string, git: Git, context: Context): Promise<string> {
  const isCommit = COMMIT.test(rev);
  const clone = isCommit ? await findCargoClone(rev, git, context) : null;
  const fetchOne = (from: string): Promise<Outcome> =>
    git('fetch', '--quiet', '--depth=1', '--no-tags', '--', from, rev);
  if (clone !== null && (await fetchOne(clone)).ok) return 'FETCH_HEAD';
  if (context.offline && !isAbsolute(url) && !url.startsWith('file:')) {
    const message = `${rev} of ${withoutCredentials(url)} is not on this machine`;
    throw new RgpuError('offline', message, 'run this once without --offline');
  }
  const one = await fetchOne(url);
  if (one.ok) return 'FETCH_HEAD';
  // Fetching only `rev` has failed: no server accepts a short hash, and some refuse a full hash or
  // a shallow fetch. So all branches and tags are fetched, in the hope that they contain `rev`.
  const everything = ['+refs/heads/*:refs/fetched/*', '+refs/tags/*:refs/tags/*'];
  const all = await git('fetch', '--quiet', '--', url, ...everything);
  if (!all.ok) throw unavailable(url, rev, all.stderr);
  return !isCommit && (await git('rev-parse', '--verify', `refs/fetched/${rev}`)).ok
    ? `refs/fetched/${rev}`
    : rev;
}

function unavailable(url: string, rev: string, reason: string): RgpuError {
  return new RgpuError(
    'source-unavailable',
    withoutCredentials(`git cannot get ${rev} from ${url}\n${excerpt(reason)}`),
    'check the URL and the revision, and that `git fetch` works for you there',
  );
}

/** Checks out `rev`, or the default branch, into `root`, and returns its commit. */
export async function fetchGit(
  url: string,
  rev: string | null,
  root: string,
  context: Context,
): Promise<string> {
  const wanted = rev ?? 'HEAD';
  step(context, `fetching ${wanted} from ${withoutCredentials(url)}`);
  makeFolder(root);
  const git = gitIn(root, context);
  const must = async (...args: string[]): Promise<string> => {
    const { ok, stdout, stderr } = await git(...args);
    if (!ok) throw unavailable(url, wanted, stderr || 'it has no such commit, branch or tag');
    return stdout.trim();
  };
  await must('init', '--quiet', '--template=');
  const name = await download(url, wanted, git, context);
  const commit = await must('rev-parse', '--quiet', '--verify', `${name}^{commit}`);
  if (COMMIT.test(wanted) && commit !== wanted.toLowerCase())
    throw unavailable(url, wanted, `that hash is not a commit's; it points to ${commit}`);
  await must('checkout', '--quiet', '--detach', commit);
  if (isFile(join(root, '.gitmodules'))) {
    await must('remote', 'add', '--', 'origin', url);
    await must('submodule', 'update', '--quiet', '--init', '--recursive');
  }
  await remove(join(root, '.git'));
  return commit;
}
