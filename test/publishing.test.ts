// The example of docs/publishing.md. test/real/publishing.test.ts compiles its shader.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PACKAGED, cargoWithoutUs, publishedExample } from './support/published';
import { sandbox } from './support/sandbox';
import { emptyCrate } from './support/stand-in';

test('the published example is packaged, documented and used with only stable Rust', async () => {
  const box = sandbox();
  const dir = publishedExample(box, 'library');
  const listed = (await cargoWithoutUs(box, dir, 'package', '--list')).replaceAll('\\', '/');
  expect(listed.match(/^\w+\/.*/gm)).toEqual(['compiled/double.spv', 'src/lib.rs']);
  await cargoWithoutUs(box, dir, 'package', '--locked');

  const packaged = join(dir, PACKAGED);
  const dependency = `[dependencies]\npublished-example = { path = ${JSON.stringify(packaged)} }`;
  const main = 'fn main() { print!("{:?}", published_example::SPIRV); }';
  const user = box.write(
    { ...emptyCrate('user', '0.1.0', dependency), 'src/main.rs': main },
    'user',
  );
  const embedded = Buffer.from(JSON.parse(await cargoWithoutUs(box, user, 'run')));
  expect(embedded).toEqual(readFileSync(join(dir, 'compiled', 'double.spv')));
  await cargoWithoutUs(box, user, 'doc', '--package=published-example');
});
