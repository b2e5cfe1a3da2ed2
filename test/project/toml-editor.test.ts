import { expect, test } from 'vitest';
import { editToml } from '../../src/project/edit/toml-editor';

const KEYS = ['dependencies', 'gpu'];
const RELEASE = { package: 'spirv-std', version: '0.11.0' };

const CASES: [name: string, before: string, keys: string[], value: unknown, after: string][] = [
  [
    'a plain version',
    "# 😀\n[dependencies]\ngpu\t=  '0.9'  # why  \nb = 1.0   \n\n\n",
    KEYS,
    '0.11.0',
    "# 😀\n[dependencies]\ngpu\t=  '0.11.0'  # why  \nb = 1.0   \n\n\n",
  ],
  [
    'an inline table',
    '[dependencies]\ngpu = {git="x", rev="a", package="spirv-std", tag="b"} # why\n',
    KEYS,
    RELEASE,
    '[dependencies]\ngpu = {version="0.11.0", package="spirv-std"} # why\n',
  ],
  [
    'dotted keys',
    '[dependencies]\ngpu.package = "spirv-std"\ngpu.git = "x" # a\n"gpu".rev = "a" # b\nz = "1"\n',
    KEYS,
    { ...RELEASE, features: ['f'], optional: true },
    '[dependencies]\ngpu.package = "spirv-std"\ngpu.version = "0.11.0" # a\n"gpu".features = ["f"] # b\ngpu.optional = true\nz = "1"\n',
  ],
  [
    'a table with a header',
    '[dependencies.gpu] # a\n  git = "x"\n  # b\n  rev = "a" # c\n  package = "spirv-std"\n\n# d\n[lib]\n',
    KEYS,
    RELEASE,
    '[dependencies.gpu] # a\n  version = "0.11.0"\n  # b\n  # c\n  package = "spirv-std"\n\n# d\n[lib]\n',
  ],
  [
    'an array over several lines',
    'a = [\n    "x", # one\n    "y",\n    "z" # three\n]\n',
    ['a'],
    ['x', 'z', 'v', 'w'],
    'a = [\n    "x", # one\n    "z", # three\n    "v",\n    "w"\n]\n',
  ],
  [
    'a removed table',
    '[a]\n\n[patch.crates-io]\ngpu = { git = "x" }\n\n# next\n[b]\n',
    ['patch'],
    undefined,
    '[a]\n\n# next\n[b]\n',
  ],
  ['a new table', '[a]\nb = 1\n', ['c', 'd e', 'f'], 1, "[a]\nb = 1\n\n[c.'d e']\nf = 1\n"],
  ['a new key at the top', '# a\n[b]\n', ['paths'], ['p'], 'paths = ["p"]\n\n# a\n[b]\n'],
];

test.for(CASES)('%s is edited in place, however the file is saved', async (it) => {
  const [, before, keys, value, after] = it;
  const savings = [
    (text: string) => text,
    (text: string) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  ];
  for (const saved of savings)
    expect(await editToml(saved(before), 'Cargo.toml', [{ keys, value }])).toBe(saved(after));
});

test('mixed line ends and a missing last line end stay', async () => {
  const edits = [
    { keys: ['t', 'b'], value: undefined },
    { keys: ['u', 'c'], value: 3 },
  ];
  expect(await editToml('[u]\r\na = 1\n[t]\r\na = 1\r\nb = 2', 'f', edits)).toBe(
    '[u]\r\na = 1\nc = 3\n[t]\r\na = 1',
  );
});

test.for(['', '# a\n[b]\nc = 1\n', 'a = 1\r\n\r\n[b]\r\n', 'a = 1', '\n[b]'])(
  'a value that is added and removed again leaves %j as it was',
  async (text) => {
    const added = await editToml(text, 'f', [{ keys: ['paths'], value: ['C:\\"\n\x7f$&'] }]);
    expect(added).toContain(String.raw`paths = ["C:\\\"\n\u007F$&"]`);
    expect(await editToml(added, 'f', [{ keys: ['paths'], value: undefined }])).toBe(text);
  },
);

test('an edit that would not give the intended values is refused', async () => {
  await expect(editToml('a = 1\n', 'f', [{ keys: ['a', 'b'], value: 2 }])).rejects.toMatchObject({
    code: 'manifest-invalid',
    hint: 'set it to 2 by hand',
  });
});
