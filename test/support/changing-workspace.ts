// A workspace that changes at random, for test/real/model.test.ts. The shaders `sky` and `sea` share
// the library `common`, and only `sea` uses the library `table`, which may have a build script.
// Every file that can change holds a number, and each number becomes a constant in a module.
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import type { Release } from './real';
import type { Sandbox } from './sandbox';
import { emptyCrate, under } from './stand-in';
import {
  FROM_BUILD_SCRIPT,
  INVALID_ENTRY_POINT,
  buildScript,
  library,
  mixed,
  numberIn,
  pointLink,
  restore,
  shaderWith,
  writeKeepingTime,
} from './tiny-shaders';
import { saveByRename } from './watcher';

export const MEMBERS = ['sky', 'sea'];

/** The same seed gives the same choices on every machine. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: string) {}

  below(limit: number) {
    const hash = createHash('sha256').update(`${this.seed} ${this.draws++}`);
    return hash.digest().readUInt32LE() % limit;
  }

  chance(probability: number) {
    return this.below(1000) < probability * 1000;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)]!;
  }
}

const NUMBER = /(?<=\/\* number \*\/ )\d+/;
const number = (value: number) => `/* number */ ${value}`;
const constant = (value: number) => `pub const K: u32 = ${number(value)};\n`;
const BROKEN = '\nbroken {';
const PATCH = '\n[patch.crates-io]\nleaf = { path = "leaf" }\n';

/** Each link, and the two places that it may point to. */
const LINKS = {
  'sky/src/file.rs': ['../../far/one.rs', '../../far/two.rs'],
  'common/src/folder': ['../../far/one/folder', '../../far/two/folder'],
};

const TABLE_SCRIPT = buildScript(
  'std::fs::read_to_string("k.txt").unwrap()',
  'rerun-if-changed=k.txt\\ncargo:rustc-cfg=scripted',
);

function filesOf(release: Release) {
  const shader = (name: string, dependencies: string, values: string[], items: string) =>
    under(name, {
      ...emptyCrate(
        name,
        '0.1.0',
        `[dependencies]\nspirv-std = "=${release.version}"\ncommon = { path = "../common" }
        ${dependencies}\n[features]\nloud = ["common/loud"]\ninvalid = []`,
      ),
      'src/lib.rs': shaderWith(
        release,
        [...values, 'common::mix(n)', 'spirv_std::LEAF'],
        `${items}\n${name === 'sky' ? INVALID_ENTRY_POINT : ''}`,
      ),
    });
  const volume = 'if cfg!(feature = "loud") { 1101 } else { 1102 }';
  const common = `mod folder;
    pub fn mix(n: u32) -> u32 { ${mixed([number(1003), 'folder::K', 'folder::BESIDE', volume])} }`;
  const table = `#![allow(unexpected_cfgs)]\n${constant(1004)}
    #[cfg(scripted)] pub const READ: u32 = ${FROM_BUILD_SCRIPT};
    #[cfg(not(scripted))] pub const READ: u32 = 1103;
    pub const VARIABLE: u32 = ${numberIn('env!("K")')};`;
  const beside = 'pub const BESIDE: u32 = include!("../k.txt");';
  return {
    'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sky", "sea"]\nexclude = ["leaf"]\n',
    ...shader('sky', '', [number(1001), 'file::K'], 'mod file;'),
    ...shader(
      'sea',
      'table = { path = "../table" }',
      [number(1002), 'table::K', 'table::READ', 'table::VARIABLE'],
      '',
    ),
    ...under('common', library('common', common, '[features]\nloud = []')),
    ...under('table', library('table', table)),
    'table/build.rs': TABLE_SCRIPT,
    'table/k.txt': number(1005),
    ...under('leaf', library('leaf', `pub const LEAF: u32 = ${number(1006)};`)),
    'far/one.rs': constant(1007),
    'far/two.rs': constant(1008),
    'far/one/folder/mod.rs': constant(1009) + beside,
    'far/two/folder/mod.rs': constant(1010) + beside,
    'far/one/k.txt': number(1011),
    'far/two/k.txt': number(1012),
  };
}

/** The files that are edited, by the names under which the compiler reads them. */
const SOURCES = [
  'sky/src/lib.rs',
  'sea/src/lib.rs',
  'common/src/lib.rs',
  'table/src/lib.rs',
  'sky/src/file.rs',
  'common/src/folder/mod.rs',
  'common/src/folder/../k.txt',
  'table/k.txt',
  'leaf/src/lib.rs',
];

/** What a file held before an edit. */
interface Version {
  /** From the checkout, and through no link. */
  name: string;
  content: string;
  time: Date;
}

interface Checkout {
  folder: string;
  /** The oldest first. */
  versions: Version[];
  /** The file with a syntax error, as it was without. */
  broken?: Version;
}

export class ChangingWorkspace {
  /** The second is made by a change, and uses the target folder inside the first. */
  private readonly checkouts: [Checkout, Checkout?];
  private current: Checkout;
  private features: string[] = [];
  /** Undefined selects the whole workspace. */
  private member: string | undefined;
  private lastNumber = 2000;
  private folders = 0;
  readonly env = { K: '1200' };

  constructor(
    private readonly box: Sandbox,
    release: Release,
    private readonly random: Random,
  ) {
    const folder = box.write(filesOf(release), 'checkout-0');
    for (const [name, [target]] of Object.entries(LINKS)) pointLink(join(folder, name), target!);
    this.current = { folder, versions: [] };
    this.checkouts = [this.current];
  }

  /** The checkout that is changed and built. */
  get folder() {
    return this.current.folder;
  }

  /** The command to run in `folder`, or in a copy. Each member's outputs go to `out/MEMBER`. */
  get args() {
    const selection = this.member
      ? ['-p', this.member, '-o', `out/${this.member}`]
      : ['--workspace', '-o', 'out'];
    // The number of jobs decides in how many folders cargo works, so the machine must not choose it.
    return ['build', ...selection, '--jobs', '2', ...this.features.flatMap((it) => ['-F', it])];
  }

  get targetVariable() {
    const [first] = this.checkouts;
    return this.current === first ? {} : { CARGO_TARGET_DIR: join(first.folder, 'target') };
  }

  describeBuild() {
    return `in ${basename(this.folder)}, ${this.args.join(' ')}`;
  }

  isBuildable() {
    const reaches = (member: string) => !this.member || this.member === member;
    const [broken] = this.current.broken?.name.split('/') ?? [];
    if (this.features.includes('invalid') && reaches('sky')) return false;
    return broken === undefined || (broken !== 'common' && !reaches(broken));
  }

  /** All that `copyTo` copies, without the times. */
  contents(folder = this.folder): string[][] {
    return readdirSync(folder, { withFileTypes: true })
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((entry) => {
        const path = join(folder, entry.name);
        if (!this.isSource(path)) return [];
        if (entry.isDirectory()) return this.contents(path);
        const content = entry.isSymbolicLink() ? readlinkSync(path) : readFileSync(path, 'utf8');
        return [[relative(this.folder, path), content]];
      });
  }

  copyTo(folder: string, preserveTimestamps = false) {
    const filter = (path: string) => this.isSource(path);
    const options = { recursive: true, verbatimSymlinks: true, preserveTimestamps, filter };
    cpSync(this.folder, folder, options);
    return folder;
  }

  /** Makes the changes of one step, chooses what to build, and returns what it did. */
  change() {
    const { random } = this;
    const actions: string[] = [];
    if (this.current.broken && random.chance(0.8)) actions.push(this.repair(this.current.broken));
    this.features = this.features.filter((it) => it !== 'invalid');
    const changes: [weight: number, make: () => string][] = [
      [5, () => this.edit()],
      [4, () => this.restoreOlder()],
      [3, () => this.repoint()],
      [2, () => this.togglePatch()],
      [1, () => this.toggleBuildScript()],
      [2, () => this.toggleFeature('loud')],
      [1, () => this.toggleFeature('invalid')],
      [1, () => this.breakSource()],
      [1, () => `set K to ${(this.env.K = String(++this.lastNumber))}`],
      [1, () => this.move()],
      [3, () => this.switchCheckout()],
      [1, () => 'change nothing'],
    ];
    const weighted = changes.flatMap(([weight, make]) => Array<typeof make>(weight).fill(make));
    do actions.push(random.pick(weighted)());
    while (random.chance(0.3));
    this.member = random.chance(0.5) ? random.pick(MEMBERS) : undefined;
    return actions;
  }

  undoLastEdit() {
    const version = this.current.versions.at(-1);
    return version ? this.putBack(version) : 'undo nothing';
  }

  private isSource(path: string) {
    return !['target', 'out'].includes(relative(this.folder, path));
  }

  private path(name: string) {
    return join(this.folder, name);
  }

  private versionOf(name: string): Version {
    const path = this.path(name);
    return { name, content: readFileSync(path, 'utf8'), time: statSync(path).mtime };
  }

  /** Follows the links as the system does, where `join` would fold `..` as text. */
  private pickSource() {
    const source = this.random.pick(SOURCES);
    const link = Object.keys(LINKS).find((it) => source.startsWith(it));
    if (!link) return source;
    return join(dirname(link), readlinkSync(this.path(link)), source.slice(link.length));
  }

  private edit() {
    const before = this.versionOf(this.pickSource());
    if (before.name === this.current.broken?.name) return 'change nothing';
    const content = before.content.replace(NUMBER, String(++this.lastNumber));
    const [manner, write] = this.random.pick<[string, typeof saveByRename]>([
      ['with its size', writeFileSync],
      ['with its size and time', writeKeepingTime],
      ['by a rename', (path, text) => saveByRename(path, `${text}\n`)],
    ]);
    write(this.path(before.name), content);
    this.current.versions.push(before);
    return `write ${this.lastNumber} into ${before.name} ${manner}`;
  }

  /** Either a version that this checkout has had, or one from an archive that no build has seen. */
  private restoreOlder() {
    const { versions } = this.current;
    if (versions.length > 0 && this.random.chance(0.5))
      return this.putBack(this.random.pick(versions));
    const now = this.versionOf(this.pickSource());
    const content = now.content.replace(NUMBER, String(++this.lastNumber));
    return this.putBack({ name: now.name, content, time: new Date('2020-01-01') });
  }

  private putBack({ name, content, time }: Version) {
    if (name === this.current.broken?.name) return 'change nothing';
    this.current.versions.push(this.versionOf(name));
    restore(this.path(name), content, time);
    return `restore ${name} with ${NUMBER.exec(content)} and its old time`;
  }

  private repoint() {
    const [name, targets] = this.random.pick(Object.entries(LINKS));
    const target = targets.find((it) => it !== readlinkSync(this.path(name)))!;
    pointLink(this.path(name), target);
    return `point ${name} at ${target}`;
  }

  private togglePatch() {
    const { name, content } = this.versionOf('Cargo.toml');
    const isPatched = content.includes(PATCH);
    const write = this.random.pick([writeFileSync, writeKeepingTime]);
    write(this.path(name), isPatched ? content.replace(PATCH, '') : content + PATCH);
    return `${isPatched ? 'remove' : 'add'} the patch of leaf`;
  }

  private toggleBuildScript() {
    const path = this.path('table/build.rs');
    const exists = existsSync(path);
    if (exists) rmSync(path);
    else restore(path, TABLE_SCRIPT);
    return `${exists ? 'remove' : 'restore'} table/build.rs`;
  }

  private toggleFeature(name: string) {
    const isOn = this.features.includes(name);
    const others = this.features.filter((it) => it !== name);
    this.features = isOn ? others : [...others, name];
    return `turn the feature ${name} ${isOn ? 'off' : 'on'}`;
  }

  private breakSource() {
    if (this.current.broken) return 'change nothing';
    const sound = this.versionOf(`${this.random.pick([...MEMBERS, 'common'])}/src/lib.rs`);
    this.random.pick([writeFileSync, restore])(this.path(sound.name), sound.content + BROKEN);
    this.current.broken = sound;
    return `put a syntax error into ${sound.name}`;
  }

  private repair({ name, content, time }: Version) {
    restore(this.path(name), content, time);
    this.current.broken = undefined;
    return `restore ${name} without the error`;
  }

  /** The first checkout takes its target folder along. */
  private move() {
    const [first, second] = this.checkouts;
    // With a space in its path, a build does without cargo's checksums, as it does on older cargos.
    const free = this.box.path(`checkout${this.random.pick(['-', '-', ' '])}${++this.folders}`);
    const moveTo = (checkout: Checkout, folder: string) => {
      renameSync(checkout.folder, folder);
      checkout.folder = folder;
    };
    if (!second || this.random.chance(0.5)) {
      const from = basename(this.folder);
      moveTo(this.current, free);
      return `move ${from} to ${basename(free)}`;
    }
    const [a, b] = [first.folder, second.folder];
    moveTo(first, free);
    moveTo(second, a);
    moveTo(first, b);
    return `swap ${basename(a)} and ${basename(b)}`;
  }

  private switchCheckout() {
    const [first, second] = this.checkouts;
    if (second) {
      this.current = this.current === first ? second : first;
      return `go to ${basename(this.folder)}`;
    }
    const folder = this.copyTo(this.box.path(`checkout-${++this.folders}`), true);
    this.current = this.checkouts[1] = { ...first, folder, versions: [...first.versions] };
    return `copy to ${basename(folder)}, which shares the target folder; ${this.restoreOlder()}`;
  }
}
