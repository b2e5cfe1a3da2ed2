// Measures rgpu-toolchain, cargo-gpu and bare Node side by side. docs/benchmarks.md has the method.
import { cpus, loadavg } from 'node:os';
import { parseArgs } from 'node:util';
import { backendSpeedRows } from './bench/backend-speed.mjs';
import { CURRENT, whyUnavailable } from './bench/releases.mjs';
import { Bench } from './bench/setting.mjs';
import { shaderRows } from './bench/shader.mjs';
import { sourceRows } from './bench/source.mjs';
import { spirvBuilderRows } from './bench/spirv-builder.mjs';
import { warmRows } from './bench/warm.mjs';
import { watchRows } from './bench/watch.mjs';
import { growthRows, workspaceRows } from './bench/workspace.mjs';

const PARTS = {
  warm: warmRows,
  shader: shaderRows,
  watch: watchRows,
  workspace: workspaceRows,
  growth: growthRows,
  source: sourceRows,
  backend: backendSpeedRows,
  'spirv-builder': spirvBuilderRows,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    slow: { type: 'boolean' },
    'rustup-home': { type: 'string' },
    backend: { type: 'string' },
    ours: { type: 'string' },
    keep: { type: 'string' },
  },
});
const parts = positionals.length > 0 ? positionals : ['warm', 'shader'];
if (values.slow) parts.push('watch', 'workspace', 'growth', 'source', 'backend', 'spirv-builder');
if (!parts.every((name) => name in PARTS)) {
  console.error(
    'usage: bench.mjs [warm] [shader] [watch] [workspace] [growth] [source] [spirv-builder]\n' +
      '  [backend [--ours DYLIB]] [--slow]\n' +
      '  [--rustup-home DIR --backend DYLIB] [--keep DIR]',
  );
  process.exit(2);
}

const reason = !values['rustup-home'] && whyUnavailable(CURRENT);
if (reason) {
  console.error(`skipped: ${reason}`);
  process.exit(process.env.CI === 'true' ? 1 : 0);
}

const bench = new Bench(values);
try {
  bench.setUp();
  for (const name of new Set(parts)) {
    const load = loadavg()[0].toFixed(1);
    const rows = await PARTS[name](bench);
    console.log(`\n${name}, from a load of ${load}:`);
    console.table(rows);
    if (rows.some(({ met }) => !met)) process.exitCode = 1;
  }
  console.log(`${cpus().length} × ${cpus()[0].model}; Node ${process.version}`);
} catch (error) {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
} finally {
  bench.tearDown();
}
