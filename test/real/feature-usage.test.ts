// Capabilities go to the shader crate alone, unless a dependency seems to look at them.
import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CURRENT, adoptedSandbox, bareCrate, describeRelease } from '../support/real';
import { emptyCrate } from '../support/stand-in';

const SHADER = '#[spirv(fragment)] pub fn main(output: &mut f32) { *output = 1.0; }';
const SCRIPT = `fn main() {
  let sees = std::env::var("CARGO_ENCODED_RUSTFLAGS").unwrap().contains("Int8");
  println!("cargo:warning=sees the capability: {sees}");
}`;

describeRelease(CURRENT, (release) => {
  test.for(['build.rs', 'tools/generate.rs'])(
    'a build script %s that a dependency gains after a build sees the capabilities',
    async (script, context) => {
      const box = await adoptedSandbox(release);
      context.onTestFinished(() => box.dispose());
      const settings = 'capabilities = ["Int8"]\n[dependencies.probe]\npath = "probe"';
      const build = ['build', ...bareCrate(box, release, 'sky', SHADER, settings)];
      box.write({ ...emptyCrate('probe', '0.1.0'), 'src/lib.rs': '#![no_std]' }, 'sky/probe');
      await box.json(build);

      box.write({ [script]: SCRIPT }, 'sky/probe');
      if (script !== 'build.rs')
        appendFileSync(box.path('sky/probe/Cargo.toml'), `\nbuild = "${script}"`);
      expect((await box.run(build)).stderr).toContain('sees the capability: true');
    },
  );
});
