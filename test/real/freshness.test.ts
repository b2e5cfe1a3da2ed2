// A build's outputs equal those of a clean build. Each test changes a constant from 1001 to 2002 in
// a way that is easy to miss, and looks for it in the module.
import {
  cpSync,
  existsSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  afterAll,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest';
import { indexCrates } from '../support/local-registry';
import { CURRENT, describeEachRelease, onlyInLongRun } from '../support/real';
import { machineRust, programOf } from '../support/rust';
import type { Env, Sandbox } from '../support/sandbox';
import { eventually, gate } from '../support/scenes';
import { type Files, emptyCrate, under } from '../support/stand-in';
import {
  FROM_BUILD_SCRIPT,
  INVALID_ENTRY_POINT,
  buildScript,
  cliUnderTest,
  constantsIn,
  library,
  numberIn,
  pointLink,
  restore,
  shaderWith,
  tinySandbox,
  writeKeepingTime,
} from '../support/tiny-shaders';

/** The time of a project's files: before every build, and after that of a restored file. */
const WRITTEN = new Date('2021-01-01');
const SHAPES = ['a single crate', 'a workspace'] as const;
type Shape = (typeof SHAPES)[number];

/** The shader crate `sky`. Paths start at its folder. */
interface Sky {
  /** The Rust expression that is 1001 at first. */
  value: string;
  items?: string;
  files?: Files;
  links?: Record<string, string>;
  /** Goes on from the manifest's `[dependencies]`. */
  manifest?: string;
  /** Whether the crate `leaf`, which only spirv-std depends on, is patched with the folder `leaf`. */
  patchesLeaf?: boolean;
  flags?: (project: Project) => string[];
  env?: Env;
  /** Whether the project lies in the folder that `RGPU_HOME` names. */
  isInCache?: boolean;
}

interface Project {
  root: string;
  /** Leads from the folder of `sky`. */
  path: (name: string) => string;
  env: Env;
  /** What follows `build` or `watch`. */
  args: string[];
  /** The module of `sky`. */
  module: string;
}

interface Change extends Sky {
  name: string;
  /** Runs once the project has been built. */
  prepare?: (project: Project) => void;
  /** The file that changes, and how it is written. */
  edit?: [name: string, write?: (path: string, content: string) => void];
  /** Any other change to files. */
  change?: (project: Project) => void;
  /** The variable `K` changes, and no file. */
  isOfVariable?: boolean;
  /** A build script cannot name a file that is missing: cargo would then run it every time. */
  isNewFile?: boolean;
  /** Also tried under a real cargo that runs `build --build-script`. */
  hasHost?: boolean;
}

const constant = (value: number | string) => `pub const K: u32 = ${value};`;
const readFile = (name: string) => `std::fs::read_to_string("${name}").unwrap()`;
const USES_COMMON = { value: 'common::K', manifest: 'common = { path = "common" }' };
const common = (value: number | string, more = '') =>
  under('common', library('common', constant(value), more));
const IN_MODULE = { value: 'k::K', items: 'mod k;', files: { 'src/k.rs': constant(1001) } };
const BY_FEATURE = {
  value: 'if cfg!(feature = "other") { 2002 } else { 1001 }',
  items: INVALID_ENTRY_POINT,
  manifest: '[features]\ndefault = [       ]\nother = []\ninvalid = ["other"]',
};

/** A crate whose macro `k!()` gives the Rust code in the string `text`. */
const macroCrate = (text: string, name = 'macros') => ({
  ...emptyCrate(name, '1.0.0', '[lib]\nproc-macro = true'),
  'src/lib.rs': `use proc_macro::TokenStream;
    #[proc_macro] pub fn k(_: TokenStream) -> TokenStream { ${text}.parse().unwrap() }`,
});

/** `common` gets its constant from a build script. */
const scripted = (script: string, files: Files = {}) => ({
  ...USES_COMMON,
  files: { ...common(FROM_BUILD_SCRIPT), ...under('common', { 'build.rs': script, ...files }) },
});

const filesBelow = (folder: string) =>
  (readdirSync(folder, { recursive: true }) as string[])
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

function removeDepInfo({ root }: Project) {
  const files = filesBelow(join(root, 'target')).filter((path) => path.endsWith('.d'));
  expect(files).not.toEqual([]);
  for (const path of files) rmSync(path);
}

const CHANGES: Change[] = [
  {
    name: 'an edit to a patched crate that only spirv-std depends on',
    value: 'spirv_std::LEAF',
    files: under('leaf', library('leaf', 'pub const LEAF: u32 = 1001;')),
    patchesLeaf: true,
    edit: ['leaf/src/lib.rs'],
    hasHost: true,
  },
  {
    name: "an edit when the target folder is the project's own",
    ...IN_MODULE,
    flags: ({ root }) => ['--target-dir', root],
    edit: ['src/k.rs'],
  },
  {
    name: 'an edit when the target folder is above the project',
    ...IN_MODULE,
    flags: ({ root }) => ['--target-dir', dirname(root)],
    edit: ['src/k.rs'],
  },
  { name: 'an edit to a project in the cache', ...IN_MODULE, isInCache: true, edit: ['src/k.rs'] },
  {
    name: 'an edit after the dep-info files were deleted',
    ...USES_COMMON,
    files: common(1001),
    prepare: removeDepInfo,
    edit: ['common/src/lib.rs'],
  },
  {
    name: 'an edit to a file that a module in a linked folder includes through ..',
    ...IN_MODULE,
    files: { 'far/k/mod.rs': constant('include!("../k.txt")'), 'far/k.txt': '1001' },
    links: { 'src/k': '../far/k' },
    edit: ['far/k.txt'],
    hasHost: true,
  },
  ...Object.entries({
    'an ideographic space': 'k\u3000k.txt',
    'a no-break space': 'k\u00a0k.txt',
    'a space, a # and a $': 'k #$k.txt',
  }).map(([character, name]): Change => ({
    name: `an edit to a file with ${character} in its name`,
    value: `include!("${name}")`,
    files: { [`src/${name}`]: '1001' },
    edit: [`src/${name}`],
  })),
  { name: 'an older source, restored with its time', ...IN_MODULE, edit: ['src/k.rs', restore] },
  {
    name: "an edit to a library that keeps the file's size and time",
    ...USES_COMMON,
    files: common(1001),
    edit: ['common/src/lib.rs', writeKeepingTime],
  },
  {
    name: 'an older manifest, restored with its time',
    ...BY_FEATURE,
    change: ({ path }) =>
      restore(
        path('Cargo.toml'),
        readFileSync(path('Cargo.toml'), 'utf8').replace('[       ]', '["other"]'),
      ),
  },
  {
    name: 'a linked source that is pointed at another file',
    ...IN_MODULE,
    files: { 'far/one.rs': constant(1001), 'far/two.rs': constant(2002) },
    links: { 'src/k.rs': '../far/one.rs' },
    change: ({ path }) => pointLink(path('src/k.rs'), '../far/two.rs'),
    hasHost: true,
  },
  {
    name: "a library's linked folder that is pointed at another",
    ...USES_COMMON,
    files: {
      ...under('common', library('common', 'mod k;\npub use k::K;')),
      'one/mod.rs': constant(1001),
      'two/mod.rs': constant(2002),
    },
    links: { 'common/src/k': '../../one' },
    change: ({ path }) => pointLink(path('common/src/k'), '../../two'),
  },
  {
    name: 'a link to a library that is pointed at another copy of it',
    ...USES_COMMON,
    files: { ...under('one', common(1001)), ...under('two', common(2002)) },
    links: { common: 'one/common' },
    change: ({ path }) => pointLink(path('common'), 'two/common'),
  },
  {
    name: 'an edit to a --watch-path that a macro reads in a library',
    ...USES_COMMON,
    files: {
      ...common('macros::k!()', '[dependencies]\nmacros = { path = "../macros" }'),
      ...under(
        'macros',
        macroCrate(
          'std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../k.txt")).unwrap()',
        ),
      ),
      'k.txt': '1001',
    },
    flags: ({ path }) => ['--watch-path', path('k.txt')],
    edit: ['k.txt'],
    hasHost: true,
  },
  {
    name: "an older source of the user's macro",
    value: 'macros::k!()',
    manifest: 'macros = { path = "macros" }',
    files: under('macros', macroCrate('"1001"')),
    edit: ['macros/src/lib.rs', restore],
  },
  {
    name: 'an older build script',
    ...scripted(buildScript('"1001"', 'rerun-if-changed=build.rs')),
    edit: ['common/build.rs', restore],
  },
  {
    name: 'an older file that a build script reads',
    ...scripted(buildScript(readFile('k.txt'), 'rerun-if-changed=k.txt'), { 'k.txt': '1001' }),
    edit: ['common/k.txt', restore],
  },
  {
    name: 'an older file in a folder that a build script names',
    ...scripted(buildScript(readFile('data/k.txt'), 'rerun-if-changed=data'), {
      'data/k.txt': '1001',
    }),
    edit: ['common/data/k.txt', restore],
  },
  {
    name: 'an older file in the package of a build script that names no input',
    ...scripted(buildScript(readFile('k.txt')), { 'k.txt': '1001' }),
    edit: ['common/k.txt', restore],
  },
  {
    name: "a library's new build script",
    ...USES_COMMON,
    files: common('if option_env!("OUT_DIR").is_some() { 2002 } else { 1001 }'),
    change: ({ path }) => restore(path('common/build.rs'), 'fn main() {}'),
    isNewFile: true,
  },
  {
    name: 'an older cargo config that sets a variable',
    value: numberIn('env!("K")'),
    files: { '.cargo/config.toml': '[env]\nK = "1001"' },
    edit: ['.cargo/config.toml', restore],
  },
  {
    name: 'a variable that a library reads with env!',
    ...USES_COMMON,
    files: common(numberIn('env!("K")')),
    env: { K: '1001' },
    isOfVariable: true,
    hasHost: true,
  },
  {
    name: 'a variable that a build script declares',
    ...scripted(buildScript('std::env::var("K").unwrap()', 'rerun-if-env-changed=K')),
    env: { K: '1001' },
    isOfVariable: true,
  },
];

function apply({ edit, change, isOfVariable }: Change, project: Project) {
  if (isOfVariable) project.env.K = '2002';
  change?.(project);
  if (!edit) return;
  const [name, write = writeFileSync] = edit;
  write(project.path(name), readFileSync(project.path(name), 'utf8').replace('1001', '2002'));
}

const valuesOf = (directive: string, stdout: string) =>
  stdout.match(new RegExp(`(?<=^cargo::?${directive}=).*`, 'gm')) ?? [];

/** The packages that cargo compiled or checked. */
const compiledBy = (stderr: string) =>
  [...stderr.matchAll(/(?:Compiling|Checking) (\S+) v/g)].map(([, name]) => name);

describeEachRelease(
  (release) => {
    let box: Sandbox;
    let cli: string;
    /** A copy of the cache, with a space in its path. */
    let ownCache: string;
    let count = 0;

    /** In a workspace, the shader `sea` stands beside `sky`, and both are built. */
    function writeProject(sky: Sky, shape: Shape, sea: Sky = { value: '3003' }): Project {
      const isSingle = shape === 'a single crate';
      const folder = join(sky.isInCache ? 'own cache' : '', `case-${++count}`, 'project');
      const skyFolder = isSingle ? folder : join(folder, 'sky');
      const leaf = isSingle ? 'leaf' : 'sky/leaf';
      const patch = sky.patchesLeaf ? `[patch.crates-io]\nleaf = { path = "${leaf}" }` : '';
      const crate = (name: string, { value, items, manifest = '', files }: Sky, tail = '') => ({
        ...emptyCrate(
          name,
          '0.1.0',
          `[dependencies]\nspirv-std = "=${release.version}"\n${manifest}\n${tail}`,
        ),
        'src/lib.rs': shaderWith(release, [value], items),
        ...files,
      });
      box.write(crate('sky', sky, isSingle ? `[workspace]\n${patch}` : ''), skyFolder);
      if (!isSingle) {
        const manifest = `[workspace]\nresolver = "2"\nmembers = ["sky", "sea"]\n${patch}`;
        box.write({ 'Cargo.toml': manifest, ...under('sea', crate('sea', sea)) }, folder);
      }
      const [root, out] = [box.path(folder), box.path(`out-${count}`)];
      const project = {
        root,
        path: (name: string) => box.path(skyFolder, name),
        env: { ...sky.env, ...(sky.isInCache && { RGPU_HOME: ownCache }) },
        args: [root, '-o', out],
        module: join(out, isSingle ? '' : 'sky', 'sky.spv'),
      };
      for (const path of filesBelow(root)) utimesSync(path, WRITTEN, WRITTEN);
      for (const [name, target] of Object.entries(sky.links ?? {}))
        pointLink(project.path(name), target);
      project.args.push(...(sky.flags?.(project) ?? []));
      return project;
    }

    /**
     * Writes the project before the first test runs. A build may distrust files that were written a
     * moment ago, and would then take none of the shortcuts that are under test.
     */
    function early(...args: Parameters<typeof writeProject>) {
      let project: Project;
      writers.push(() => (project = writeProject(...args)));
      return () => project;
    }
    const writers: (() => unknown)[] = [];

    async function run(command: string, { args, env }: Project, ...flags: string[]) {
      const result = await box.run([command, ...args, ...flags], { env, cli });
      expect(result.status, result.stderr).toBe(0);
      return result;
    }

    function start(args: string[], env: Env) {
      const started = box.start(args, { env, cli });
      onTestFinished(async () => {
        started.child.kill('SIGKILL');
        await started.done;
      });
      return started;
    }

    /** Builds, and returns the constants of `sky`. */
    async function built(project: Project, ...flags: string[]) {
      await run('build', project, ...flags);
      return constantsIn(project.module);
    }

    /** What a program finds now when it reads those of the files and folders that are the test's. */
    function contentsOf(paths: string[]) {
      return paths
        .filter((path) => path.startsWith(box.root) && path.includes('/case-') && existsSync(path))
        .flatMap((path) => (statSync(path).isDirectory() ? filesBelow(path) : path))
        .map((path) => readFileSync(path, 'latin1'));
    }

    beforeAll(async () => {
      box = await tinySandbox(release);
      cli = cliUnderTest();
      ownCache = box.path('own cache');
      const { backend, variables } = await box.json(['env', '--rust-gpu', release.version]);
      for (const folder of [dirname(backend.path), dirname(variables.RGPU_TARGET)])
        cpSync(folder, folder.replace(box.home, ownCache), { recursive: true });
      for (const write of writers) write();
    });

    afterAll(() => box?.dispose());

    // Only a workspace lets a build skip cargo, so that shape is the one that both layouts get.
    const shapes = release === CURRENT ? SHAPES : (['a workspace'] as const);

    /** model.test.ts makes these kinds of change on both releases, so one is enough for CI here. */
    const onlyOnCurrent = () =>
      beforeEach((context) => onlyInLongRun(context, release !== CURRENT));

    describe.each(shapes)('in %s, build sees', (shape) => {
      onlyOnCurrent();
      for (const change of CHANGES) {
        const written = early(change, shape);
        test(change.name, async () => {
          const project = written();
          const first = await run('build', project, '--build-script');
          change.prepare?.(project);
          const { stdout } = change.prepare ? await run('build', project, '--build-script') : first;
          expect(await built(project)).toEqual([1001]);

          const named = valuesOf('rerun-if-changed', stdout);
          const before = contentsOf(named);
          apply(change, project);
          if (change.isOfVariable)
            expect.soft(valuesOf('rerun-if-env-changed', stdout)).toContain('K');
          else if (!change.isNewFile)
            expect.soft(contentsOf(named), '--build-script names the input').not.toEqual(before);
          expect(await built(project)).toEqual([2002]);
        });
      }
    });

    describe('watch sees', () => {
      onlyOnCurrent();
      const shape = release === CURRENT ? 'a workspace' : 'a single crate';
      const changes = CHANGES.filter(
        (it) => !it.isOfVariable && (release === CURRENT || it.hasHost),
      );
      for (const change of changes) {
        const written = early(change, shape);
        test(change.name, async () => {
          const project = written();
          if (change.prepare) await built(project).then(() => change.prepare?.(project));
          const watch = start(['watch', '--json', ...project.args], project.env);
          const members = shape === 'a workspace' ? 2 : 1;
          const hasBuiltAll = () => watch.output.stdout.split('\n').length > members;
          await eventually(() => hasBuiltAll() || watch.child.exitCode !== null);
          expect(constantsIn(project.module), watch.output.stderr).toEqual([1001]);
          apply(change, project);
          await vi.waitFor(
            () => expect(constantsIn(project.module), watch.output.stderr).toEqual([2002]),
            { timeout: 30_000, interval: 200 },
          );
        });
      }
    });

    // The outer cargo goes by file times alone, so it misses an older file that is restored in place.
    if (release === CURRENT)
      describe("a stable cargo runs a host's build script again after", () => {
        for (const change of CHANGES.filter((it) => it.hasHost)) {
          const written = early(change, 'a single crate');
          test(change.name, async () => {
            const project = written();
            const args = JSON.stringify([cli, 'build', ...project.args, '--build-script']);
            const script = `fn main() {
              let node = ${JSON.stringify(process.execPath)};
              assert!(std::process::Command::new(node).args(${args}).status().unwrap().success());
            }`;
            const cwd = box.write(
              { ...emptyCrate('host', '0.1.0'), 'build.rs': script },
              `host-${++count}`,
            );
            const buildHost = async () => {
              const env = { ...project.env, RUSTC: programOf(machineRust.sysroot, 'rustc') };
              await box.program(programOf(machineRust.sysroot, 'cargo'), ['check'], { cwd, env });
              return constantsIn(project.module);
            };
            // The first build writes the shader's lockfile, for which cargo runs the script once more.
            await built(project);
            expect(await buildHost()).toEqual([1001]);
            apply(change, project);
            expect(await buildHost()).toEqual([2002]);
          });
        }
      });

    describe.each(shapes)('in %s', (shape) => {
      for (const [difference, sky] of Object.entries({
        shader: (value: number) => ({ value: String(value) }),
        library: (value: number) => ({ ...USES_COMMON, files: common(value) }),
        "build script's input": (value: number) =>
          scripted(buildScript(readFile('k.txt'), 'rerun-if-changed=k.txt'), {
            'k.txt': String(value),
          }),
      })) {
        const written = [early(sky(1001), shape), early(sky(2002), shape)] as const;
        test(`two checkouts that share a target folder each get their own ${difference}`, async () => {
          const [first, second] = [written[0](), written[1]()];
          first.env.CARGO_TARGET_DIR = second.env.CARGO_TARGET_DIR = join(first.root, '../both');
          expect(await built(first)).toEqual([1001]);
          const { stdout } = await run('build', second, '--build-script');
          expect(constantsIn(second.module)).toEqual([2002]);
          const named = valuesOf('rerun-if-changed', stdout);
          expect(named).toContain(second.path('src/lib.rs'));
          expect(named.filter((path) => path.startsWith(first.root))).toEqual([]);
          expect(await built(first)).toEqual([1001]);
        });
      }

      const copied = early(BY_FEATURE, shape);
      test('a build with other features leaves no module behind, on a disk without hard links', async () => {
        const project = copied();
        const refusals = ['link', 'linkat'].map(
          (it) => `int ${it}() { errno = EPERM; return -1; }`,
        );
        const cwd = box.write({ 'no-links.c': ['#include <errno.h>', ...refusals].join('\n') });
        await box.program('cc', ['-shared', '-fPIC', '-o', 'no-links.so', 'no-links.c'], { cwd });
        project.env.LD_PRELOAD = box.path('no-links.so');

        expect(await built(project)).toEqual([1001]);
        const modules = filesBelow(join(project.root, 'target')).filter((it) => /\.spv/.test(it));
        expect(new Set(modules.map((path) => statSync(path).nlink))).toEqual(new Set([1]));
        const failed = await box.run(['build', ...project.args, '-F', 'invalid'], {
          env: project.env,
          cli,
        });
        expect([failed.status, failed.stderr]).toEqual([1, expect.stringContaining('apart')]);
        expect(await built(project)).toEqual([1001]);
        expect(await built(project, '-F', 'other')).toEqual([2002]);
        expect(await built(project)).toEqual([1001]);
      });

      const damaged = early({ value: '1001' }, shape);
      test('a module that is damaged or missing in the target folder is compiled again', async () => {
        const project = damaged();
        expect(await built(project)).toEqual([1001]);
        const sound = readFileSync(project.module);
        const word = (value: number) => Buffer.from(Uint32Array.of(value).buffer);
        const altered = Buffer.from(sound);
        word(2002).copy(altered, sound.indexOf(word(1001)));
        for (const [damage, inflict] of Object.entries({
          altered: (path: string) => writeFileSync(path, altered),
          'cut short': (path: string) => truncateSync(path, 40),
          missing: (path: string) => rmSync(path),
        })) {
          const modules = filesBelow(join(project.root, 'target')).filter((path) =>
            readFileSync(path).equals(sound),
          );
          expect(modules).not.toEqual([]);
          modules.forEach(inflict);
          rmSync(project.module);
          await run('build', project);
          expect(readFileSync(project.module).equals(sound), damage).toBe(true);
        }
      });
    });

    const NAMED_SHADER = '[lib]\nname = "shader"';
    const namesakes = early({ value: '1001', manifest: NAMED_SHADER }, 'a workspace', {
      value: '2002',
      manifest: NAMED_SHADER,
    });
    test('two members with one library name each get their own module, together or in turn', async () => {
      const { root, ...project } = namesakes();
      const constantsOf = async (...members: string[]) => {
        const out = box.path(`out-${++count}`);
        const args = [root, '-o', out, '--jobs', '1', ...members.flatMap((it) => ['-p', it])];
        await run('build', { ...project, root, args });
        return members.flatMap((it) =>
          constantsIn(join(out, members.length > 1 ? it : '', 'shader.spv')),
        );
      };
      expect(await constantsOf('sky', 'sea')).toEqual([1001, 2002]);
      expect(await constantsOf('sky', 'sea')).toEqual([1001, 2002]);
      expect(await constantsOf('sky')).toEqual([1001]);
      expect(await constantsOf('sea')).toEqual([2002]);
      expect(await constantsOf('sky', 'sea')).toEqual([1001, 2002]);
    });

    // With one job the members share a folder in which cargo works, and with two they do not.
    for (const jobs of ['1', '2']) {
      const written = early({ ...USES_COMMON, files: common(1001) }, 'a workspace', {
        value: 'common::K',
        manifest: 'common = { path = "../sky/common" }',
      });
      test(`a library's change reaches both members though only one was built since, with --jobs ${jobs}`, async () => {
        const project = written();
        const source = project.path('common/src/lib.rs');
        const original = readFileSync(source, 'utf8');
        const buildBoth = async () => [
          ...(await built(project, '--jobs', jobs)),
          ...constantsIn(join(project.module, '../../sea/sea.spv')),
        ];
        const buildOne = (name: string) =>
          run('build', { ...project, args: [project.root, '-p', name, '-o', `out-${++count}`] });

        expect(await buildBoth()).toEqual([1001, 1001]);
        writeFileSync(source, original.replace('1001', '2002'));
        await buildOne('sky');
        expect(await buildBoth()).toEqual([2002, 2002]);
        restore(source, original);
        await buildOne('sea');
        expect(await buildBoth()).toEqual([1001, 1001]);
        // The next build finds the sources as the last build of both did, and another module.
        restore(source, original.replace('1001', '2002'));
        await buildOne('sea');
        restore(source, original);
        expect(await buildBoth()).toEqual([1001, 1001]);
      });
    }

    test('a suspended build gets its own module, and not that of a build that started meanwhile', async () => {
      const { buildScript: waits, reached, open } = gate(box);
      const files = { 'build.rs': `fn main() { ${waits} }` };
      const project = writeProject({ ...BY_FEATURE, files }, 'a single crate');
      const env = { RGPU_LOCK_STALE: '0' };
      const first = start(['build', ...project.args], env);
      await reached();
      first.child.kill('SIGSTOP');
      open();
      const second = start(['build', project.root, '-F', 'other', '-o', 'meanwhile'], env);
      // cargo's own "waiting for file lock" ends when the first build's cargo does.
      const waitsForFirst = () => /waiting for (?!file lock)/.test(second.output.stderr);
      await eventually(() => second.child.exitCode !== null || waitsForFirst());
      first.child.kill('SIGCONT');

      for (const { status, stderr } of [await first.done, await second.done])
        expect(status, stderr).toBe(0);
      expect(constantsIn(project.module)).toEqual([1001]);
      expect(constantsIn(box.path('meanwhile/sky.spv'))).toEqual([2002]);
    });

    describe('a variable that is read without being declared stays out of the dependency cache', () => {
      const READS_K = 'std::env::var("K").unwrap()';
      const withScript = (name: string) => ({
        ...library(name, constant(FROM_BUILD_SCRIPT)),
        'build.rs': buildScript(READS_K, 'rerun-if-changed=build.rs'),
      });

      async function expectOwnValues(sky: Sky) {
        const first = writeProject({ ...sky, env: { K: '1001' } }, 'a single crate');
        expect(await built(first)).toEqual([1001]);
        const second = writeProject({ ...sky, env: { K: '2002' } }, 'a single crate');
        expect(await built(second)).toEqual([2002]);
        const files = { '.cargo/config.toml': '[env]\nK = "3003"' };
        expect(await built(writeProject({ ...sky, files }, 'a single crate'))).toEqual([3003]);
        rmSync(join(first.root, 'target'), { recursive: true });
        expect(await built({ ...first, env: { K: '4004' } })).toEqual([4004]);
      }

      test("when a git dependency's build script reads it", async () => {
        const folder = box.write(withScript('tables'), 'tables');
        for (const args of [['init'], ['add', '--all'], ['commit', '--message=tables']])
          box.git(folder, ...args);
        const manifest = `tables = { git = "${pathToFileURL(folder)}" }`;
        await expectOwnValues({ value: 'tables::K', manifest });
      });

      test('when a macro reads it in a crate from a registry', async () => {
        box.publishCrate('macros', '1.0.0', macroCrate(READS_K));
        const expanded = library(
          'expanded',
          constant('macros::k!()'),
          '[dependencies]\nmacros = "1"',
        );
        box.publishCrate('expanded', '1.0.0', expanded);
        indexCrates(box);
        await expectOwnValues({ value: 'expanded::K', manifest: 'expanded = "1"' });
      });
    });

    describe("with a space in the cache's path, an edit to the shader recompiles no dependency", () => {
      async function expectOnlySky(compile: (project: Project) => Promise<unknown[]>) {
        const sky = { ...IN_MODULE, manifest: USES_COMMON.manifest };
        const project = writeProject(
          {
            ...sky,
            files: { ...sky.files, ...common(1) },
            env: { RGPU_HOME: ownCache, RGPU_DEPENDENCY_CACHE: 'off' },
          },
          'a single crate',
        );
        expect((await compile(project)).sort()).toEqual(['common', 'leaf', 'sky', 'spirv-std']);
        writeFileSync(project.path('src/k.rs'), constant(2002));
        expect(await compile(project)).toEqual(['sky']);
        return project;
      }
      const byBuild = async (project: Project) => compiledBy((await run('build', project)).stderr);

      test('in build', async () => {
        expect(constantsIn((await expectOnlySky(byBuild)).module)).toEqual([2002]);
      });

      test('in clippy', async () => {
        await expectOnlySky(async (project) =>
          compiledBy((await run('clippy', { ...project, args: [project.root] })).stderr),
        );
      });

      test('in a cargo that has the variables of env --target', async () => {
        await expectOnlySky(async ({ root, env }) => {
          const asked = ['env', root, '--target', 'vulkan1.2'];
          const { variables } = await box.json(asked, { env, cli });
          const { status, stderr } = await box.run(['build', '--release'], {
            executable: join(dirname(variables.RUSTC), 'cargo'),
            env: { ...env, ...variables },
            cwd: root,
          });
          expect(status, stderr).toBe(0);
          return compiledBy(stderr);
        });
      });
    });
  },
  ['cc'],
);
