import { expect, test } from 'vitest';
import { parseDepInfo } from '../../src/toolchain/dep-info';

const depInfo = (paths: string[], end = '\n') =>
  [`out/x.d: ${paths.join(' ')}`, '', ...paths.map((path) => `${path}:`), ''].join(end);

test('only an escaped space is special in a path', () => {
  const paths = ['src/a\\ b.rs', 'src/c\u3000d.rs', 'src/e\u00a0#$f.rs'];
  expect(parseDepInfo(depInfo(paths)).paths).toEqual(['src/a b.rs', ...paths.slice(1)]);
});

test("Windows' verbatim paths become ordinary ones, which equal those that cargo reports", () => {
  const paths = [String.raw`\\?\C:\cargo\my\ crate\lib.rs`, String.raw`\\?\UNC\host\share\lib.rs`];
  expect(parseDepInfo(depInfo(paths, '\r\n')).paths).toEqual([
    String.raw`C:\cargo\my crate\lib.rs`,
    String.raw`\\host\share\lib.rs`,
  ]);
});

test('variables are listed whether or not they were set, and checksums are no paths', () => {
  const tail = '# env-dep:SET=a:\n# env-dep:UNSET\n# checksum:blake3=00 file_len:1 src/lib.rs\n';
  expect(parseDepInfo(depInfo(['src/lib.rs']) + tail)).toEqual({
    paths: ['src/lib.rs'],
    variables: ['SET', 'UNSET'],
  });
});
