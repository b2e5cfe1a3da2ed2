// Signs archives by running the minisign program.

import { basename, dirname, join, resolve } from 'node:path';
import type { Context } from '../support/context';
import { findProgram } from '../support/environment';
import { RgpuError, excerpt } from '../support/errors';
import { run } from '../support/process';
import { statOf } from '../support/read';
import { withPrivateFolder } from './local-files';
import { SIGNATURE_SUFFIX, type TrustedKey, readTrustedKeys } from './signature';

export interface Signer {
  program: string;
  key: string;
}

export function findSigner(keyFile: string, context: Context): Signer {
  const key = resolve(context.cwd, keyFile);
  if (!statOf(key)?.isFile()) {
    const isKeyText = /RW[A-Za-z0-9+/]{100}/.test(keyFile);
    const message = isKeyText
      ? '--sign was given a key, not its file'
      : `there is no secret key at ${key}`;
    const hint = 'pass the file of a minisign secret key; `minisign -G` makes one';
    throw new RgpuError('sign-failed', message, hint);
  }
  const program = findProgram('minisign', context.env);
  if (program) return { program, key };
  const hint = 'install minisign and put it on PATH, or leave out --sign';
  throw new RgpuError('program-missing', 'signing needs minisign, and there is none on PATH', hint);
}

/** Signs `file`, and writes the signature beside it as `FILE.minisig`. */
export function signFile(signer: Signer, file: string, context: Context): Promise<void> {
  const name = basename(file);
  // `-t` sets the comment that minisign signs along with the file. The default comment has a
  // timestamp, so signing the same file twice would give different signatures.
  const args = ['-S', '-m', name, '-x', name + SIGNATURE_SUFFIX, '-t', `file:${name}`];
  return useKey(signer, args, dirname(file), context);
}

/**
 * Derives the public key from the secret key. This fails if RGPU_SIGN_PASSWORD does not hold the
 * secret key's password.
 */
export function publicKeyOf(signer: Signer, context: Context): Promise<TrustedKey> {
  return withPrivateFolder(async (folder) => {
    await useKey(signer, ['-R', '-p', 'key.pub'], folder, context);
    return readTrustedKeys([join(folder, 'key.pub')], context)[0] as TrustedKey;
  });
}

async function useKey(
  signer: Signer,
  task: string[],
  cwd: string,
  context: Context,
): Promise<void> {
  const { RGPU_SIGN_PASSWORD: password = '', ...env } = context.env;
  const args = [...task, '-s', signer.key];
  const { ok, stderr } = await run(
    { program: signer.program, args, env, cwd, input: `${password}\n` },
    context,
  );
  if (ok) return;
  const message = `minisign could not sign with ${signer.key}\n${excerpt(stderr)}`;
  const hint = 'check that it is a secret key, and that RGPU_SIGN_PASSWORD holds its password';
  throw new RgpuError('sign-failed', message, hint);
}
