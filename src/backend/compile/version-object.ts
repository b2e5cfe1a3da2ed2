// As a `dylib`, a backend exports every function that another Rust crate could reach, so rustc
// optimises much that never runs. As a `cdylib` it exports only its entry, but lacks the section
// that names its compiler. This has that compiler write the section, as an object to link in.
import { join } from 'node:path';
import { slice, withBytes } from '../../dylib/bytes';
import { ElfFile } from '../../dylib/elf';
import { minorOf } from '../../model/compiler';
import { BACKEND_CRATE } from '../../model/source';
import { type Context, detail } from '../../support/context';
import { platformOfHost } from '../../support/platform';
import { makeFolder, remove } from '../../support/write';
import type { ProbedToolchain } from '../../toolchain/identify';
import { runRustc } from '../../toolchain/rustc';

/** rustc's manual asks for a `dylib`, so compilers older than those that were tried get one. */
const TRIED_SINCE = 95;
const SYMBOL = 'rgpu_rustc_section';

/** rustc's flags for linking it into a `cdylib`. Null where the backend has to be a `dylib`. */
export async function versionObjectFlags(
  toolchain: ProbedToolchain,
  folder: string,
  context: Context,
): Promise<string[] | null> {
  const isElf = platformOfHost(toolchain.host).name === 'linux';
  if (!isElf || minorOf(toolchain.compiler) < TRIED_SINCE) return null;
  makeFolder(folder);
  const compile = async (input: string, args: string[]): Promise<boolean> => {
    const { ok, stderr } = await runRustc(toolchain, ['-', ...args], context, {
      cwd: folder,
      input,
    });
    if (!ok) detail(context, `the backend is linked as a Rust dylib: ${stderr}`);
    return ok;
  };

  const empty = ['--crate-type=dylib', `--crate-name=${BACKEND_CRATE}`, '-o', 'empty.so'];
  if (!(await compile('', empty))) return null;
  const dylib = join(folder, 'empty.so');
  const section = withBytes(dylib, (bytes) => {
    const { offset, size } = new ElfFile(bytes).locateMetadata();
    return slice(bytes, offset, size);
  });
  await remove(dylib);

  const source = `#[no_mangle] #[link_section = ".rustc"]
    pub static ${SYMBOL}: [u8; ${section.length}] = [${section.join()}];`;
  if (!(await compile(source, ['--crate-type=lib', '--emit=obj', '-o', 'version.o']))) return null;
  // Nothing refers to the section, so the linker would drop it.
  return [`-Clink-arg=${join(folder, 'version.o')}`, `-Clink-arg=-Wl,--undefined=${SYMBOL}`];
}
