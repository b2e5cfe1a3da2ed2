// Starts a real rust-analyzer, and speaks enough of the Language Server Protocol to get its
// diagnostics.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import type { Env } from './sandbox';

/**
 * Each candidate is run, because rustup puts a proxy on PATH even when rust-analyzer is not
 * installed.
 */
export function findRustAnalyzer() {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, 'rust-analyzer'))
    .find((path) => spawnSync(path, ['--version']).status === 0);
}

/**
 * Converts VS Code's settings, whose keys are dotted, to the nested object that rust-analyzer
 * expects.
 */
export function fromVsCode(settings: object) {
  const tree = {};
  for (const [key, value] of Object.entries(settings)) {
    const [last, ...parents] = key.split('.').reverse();
    parents.reduceRight((node, name) => (node[name] ??= {}), tree)[last] = value;
  }
  return tree['rust-analyzer'];
}

export function startRustAnalyzer(root: string, settings: object, env: Env) {
  const child = spawn(findRustAnalyzer(), [], {
    cwd: root,
    env,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const send = (message: object) => {
    const body = JSON.stringify({ jsonrpc: '2.0', ...message });
    child.stdin.write(`Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  };
  const diagnostics = new Map<string, { line: number; message: string }[]>();
  let checks = 0;

  function receive({ id, method, params }) {
    if (id === 'start') send({ method: 'initialized', params: {} });
    else if (id === 'end') send({ method: 'exit' });
    else if (method && id !== undefined) send({ id, result: null });
    else if (
      method === '$/progress' &&
      /flycheck/.test(params.token) &&
      params.value.kind === 'end'
    )
      checks++;
    else if (method === 'textDocument/publishDiagnostics') {
      const errors = params.diagnostics.filter(({ severity }) => severity === 1);
      diagnostics.set(
        relative(root, fileURLToPath(params.uri)),
        errors.map(({ range, message }) => ({ line: range.start.line + 1, message })),
      );
    }
  }

  let pending = Buffer.alloc(0);
  child.stdout.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    for (;;) {
      const [header, length] =
        /^Content-Length: (\d+)\r\n\r\n/.exec(pending.toString('latin1', 0, 40)) ?? [];
      if (!header || pending.length < header.length + Number(length)) return;
      receive(JSON.parse(pending.toString('utf8', header.length, header.length + Number(length))));
      pending = pending.subarray(header.length + Number(length));
    }
  });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    if (child.exitCode === null) send({ id: 'end', method: 'shutdown' });
    await closed;
  });
  send({
    id: 'start',
    method: 'initialize',
    params: {
      processId: process.pid,
      rootUri: pathToFileURL(root).href,
      capabilities: { window: { workDoneProgress: true } },
      // Cache priming would spend a minute indexing wgpu, and does not affect these diagnostics.
      initializationOptions: { ...settings, cachePriming: { enable: false } },
    },
  });

  return {
    errorsIn: (file: string) => diagnostics.get(file) ?? [],
    /** Counts the runs of the check command that have finished. */
    checks: () => checks,
    /**
     * Starts the check that saving a file would. We do not send a save, because rust-analyzer drops
     * one that arrives together with a notification of a changed file.
     */
    startCheck: () => send({ method: 'rust-analyzer/runFlycheck', params: { textDocument: null } }),
  };
}
