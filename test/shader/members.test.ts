// Which members of a workspace count as shaders. These tests call the function that decides, so
// they need no compiler. test/real/outputs.test.ts builds such a workspace with the real backend.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { withoutCommentsAndLiterals } from '../../src/project/rust-code';
import { chooseShaders, reportLeftOut } from '../../src/shader/plan/members';
import { readMembers } from '../../src/backend/by-source';
import type { Request } from '../../src/model/request';
import type { Context, ProgressEvent } from '../../src/support/context';

const NO_STD = '#![no_std]\n';
const ENTRY = '#[spirv(fragment)] pub fn paint() {}\n';
const ENTRY_MACRO = `#[macro_export] macro_rules! entry { () => { ${ENTRY} } }\n`;

interface Member {
  /** The content of each file in the member's `src` folder. */
  src: Record<string, string>;
  uses?: string[];
  manifest?: string;
}

const library = (code: string, ...uses: string[]): Member => ({ src: { 'lib.rs': code }, uses });

/** Writes a workspace in which every member depends on spirv-std, as a folder beside it. */
function workspace(members: Record<string, Member>, spirvStd = '') {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'rgpu-')));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const write = (path: string, text: string) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  const header = (name: string) => `[package]\nname = "${name}"\nversion = "0.11.0"\n`;
  write('spirv-std/Cargo.toml', header('spirv-std'));
  write('spirv-std/src/lib.rs', spirvStd);
  write('ws/Cargo.toml', `[workspace]\nmembers = ${JSON.stringify(Object.keys(members))}`);
  for (const [name, { src, uses = [], manifest = '' }] of Object.entries(members)) {
    const paths = uses.map((it) => `${it} = { path = "../${it}" }\n`).join('');
    const dependencies = `[dependencies]\nspirv-std = { path = "../../spirv-std" }\n${paths}`;
    write(`ws/${name}/Cargo.toml`, header(name) + dependencies + manifest);
    for (const [file, text] of Object.entries(src)) write(`ws/${name}/src/${file}`, text);
  }
  const events: ProgressEvent[] = [];
  const report = (event: ProgressEvent) => void events.push(event);
  const context = { env: { CARGO_HOME: join(root, 'cargo') }, cwd: root, report } as Context;
  const request = { crate: { dir: join(root, 'ws') } } as Request;
  const choose = () => {
    const all = readMembers(request, context);
    const [candidates, chosen] = [all.choices, chooseShaders(all, request, context)].map((list) =>
      list.map(({ member }) => member),
    );
    reportLeftOut(candidates, chosen, context);
    return chosen.map(({ name }) => name).sort();
  };
  return { root, write, choose, steps: () => events.filter(({ type }) => type === 'step') };
}

/** Whether `inner` is chosen although the shader `outer` depends on it, as on a shared library. */
function isChosenAsDependency(inner: Member, others: Record<string, Member> = {}) {
  const chosen = workspace({ inner, outer: library(NO_STD + ENTRY, 'inner'), ...others }).choose();
  expect(chosen.filter((name) => name !== 'inner')).toEqual(['outer']);
  return chosen.includes('inner');
}

describe('a library that a shader depends on', () => {
  test.for(
    Object.entries({
      'a line comment': `const A: u8 = 1; // ${ENTRY}`,
      'a doc comment': `/** ${ENTRY} */ pub fn helper() {}`,
      'a nested comment': `/* /* */ ${ENTRY} */`,
      'a string': `const A: &str = "\\" ${ENTRY}";`,
      'a raw string': `const A: &[u8] = br#"" ${ENTRY}"#;`,
      'a macro that it does not use': `${ENTRY_MACRO} macro_rules! both ( () => ( entry!(); ) );`,
      'its tests': `${ENTRY_MACRO} #[cfg(test)] mod tests { entry!(); }`,
      'the name of a function': 'pub fn spirv(vertex: u8) {}',
    }),
  )('is no shader for an entry point in %s', ([, code]) => {
    expect(isChosenAsDependency(library(NO_STD + code))).toBe(false);
  });

  test('is no shader for an entry point in a file that it does not compile', () => {
    const src = { 'lib.rs': `${NO_STD}// mod old;`, 'old.rs': ENTRY, 'bin/demo.rs': ENTRY };
    expect(isChosenAsDependency({ src })).toBe(false);
  });

  test.for(
    Object.entries({
      'after a quote in a character': { 'lib.rs': `const A: char = '"'; ${ENTRY}` },
      'after a comment sign in a string': { 'lib.rs': `const A: &str = "/*"; ${ENTRY}` },
      'after a macro and a test': { 'lib.rs': `${ENTRY_MACRO} #[cfg(test)] use a::b; ${ENTRY}` },
      'after a field for tests': { 'lib.rs': `struct A { #[cfg(test)] a: u8 } ${ENTRY}` },
      'under cfg_attr': { 'lib.rs': '#[cfg_attr(feature = "a", spirv(\nvertex))] pub fn a() {}' },
      'from its own macro': { 'lib.rs': `${ENTRY_MACRO} entry!();` },
      'in a submodule': { 'lib.rs': 'mod a { mod b; }', 'a/b.rs': 'mod c;', 'a/b/c/mod.rs': ENTRY },
      'behind #[path]': { 'lib.rs': '#[path="../gpu/x.rs"] mod a;', '../gpu/x.rs': ENTRY },
      'behind include!': { 'lib.rs': 'include!("entries.in");', 'entries.in': ENTRY },
    }),
  )('is a shader for an entry point %s', ([, src]) => {
    expect(isChosenAsDependency({ src })).toBe(true);
  });

  test("is a shader if it uses another crate's macro for an entry point, however indirectly", () => {
    const macros = {
      base: library(`${NO_STD}macro_rules! entry { ($s:meta) => { #[spirv($s)] fn a() {} } }`),
      common: library(`${NO_STD}macro_rules! paint { () => { base::entry!(vertex); } }`, 'base'),
    };
    const using = (code: string) => isChosenAsDependency(library(NO_STD + code, 'common'), macros);
    expect([using('common::paint! {}'), using('common::other! {}')]).toEqual([true, false]);
  });

  test.for(['proc-macro = true', 'crate-type = ["proc-macro"]'])(
    'is a shader if it uses a macro with %s for an entry point',
    (declaration) => {
      const code = `#[proc_macro_attribute] pub fn kernel() { expand() }
      fn expand() { quote! { #[spirv(compute(threads(1)))] #item } }`;
      const macros = { macros: { ...library(code), manifest: `[lib]\n${declaration}` } };
      const inner = library(`${NO_STD}#[macros::kernel] pub fn add() {}`, 'macros');
      expect(isChosenAsDependency(inner, macros)).toBe(true);
    },
  );

  test("is no shader for using spirv-std's own macros", () => {
    const members = { inner: library(`${NO_STD}entry!();`), outer: library(NO_STD, 'inner') };
    expect(workspace(members, ENTRY_MACRO).choose()).toEqual(['outer']);
  });
});

test('a host that only mentions no_std is left out by name, and its shader is not', () => {
  const { choose, steps } = workspace({
    host: library('//! The shader has #![no_std].\nmod no_std {}', 'sky'),
    common: library(NO_STD),
    sky: library('#![cfg_attr(target_arch = "spirv", no_std)]\ndownloaded::entry!();', 'common'),
  });
  expect(choose()).toEqual(['sky']);
  expect(steps()).toMatchObject([{ message: expect.stringMatching(/ common, host; -p NAME/) }]);
});

test('nothing is reported when every member is a shader', () => {
  const { choose, steps } = workspace({ sea: library(NO_STD), sky: library(NO_STD) });
  expect([choose(), steps()]).toEqual([['sea', 'sky'], []]);
});

test("a host's assets are not read, however many there are", () => {
  const { root, choose } = workspace({ host: library('', 'sky'), sky: library(NO_STD) });
  for (let index = 0; index <= 20_000; index++)
    writeFileSync(join(root, 'ws/host/src', `${index}.png`), '');
  expect(choose()).toEqual(['sky']);
});

test('modules that lead back to themselves are read once', (context) => {
  context.skip(process.platform === 'win32', 'symlinks need a privilege on Windows');
  const { root, write, choose } = workspace({ host: library('mod a;'), sky: library(NO_STD) });
  write('ws/host/src/a/mod.rs', 'mod a; include!("mod.rs");');
  symlinkSync('.', join(root, 'ws/host/src/a/a'));
  expect(choose()).toEqual(['sky']);
});

test('blanking comments and literals keeps offsets, also where one is not closed', () => {
  expect(withoutCommentsAndLiterals(`a<'b> /*😀\n*/ '\\'' r"\\" c "d`)).toBe(
    `a<'b>     \n             c   `,
  );
});
