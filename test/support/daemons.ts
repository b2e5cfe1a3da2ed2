// Starts real servers on loopback: nginx, tinyproxy and docker-registry. Each keeps its files in
// the folder that it is given.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { findProgram } from '../../src/support/environment';

/** Debian keeps nginx in a folder that is not on an ordinary user's PATH. */
export function programPath(name: string) {
  return findProgram(name, process.env) ?? findProgram(name, { PATH: '/usr/sbin' });
}

/** Runs a program and resolves to its stdout. Rejects if the program fails. */
export async function runProgram(
  name: string,
  args: string[],
  options: { cwd?: string; env?: NodeJS.ProcessEnv; input?: string } = {},
): Promise<string> {
  const { cwd, env = { PATH: process.env.PATH }, input } = options;
  const running = promisify(execFile)(programPath(name) ?? name, args, { cwd, env });
  running.child.stdin?.on('error', () => undefined).end(input);
  return (await running).stdout;
}

export interface Daemon {
  /** The server's address, as `127.0.0.1:PORT`. */
  host: string;
  log: () => string;
  stop: () => Promise<void>;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  const connected = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return connected;
}

async function start(
  program: string,
  folder: string,
  config: (port: number, log: string) => string,
  args: (configFile: string) => string[],
): Promise<Daemon> {
  mkdirSync(folder, { recursive: true });
  const port = await freePort();
  const [configFile, logFile] = [join(folder, `${program}.conf`), join(folder, `${program}.log`)];
  writeFileSync(configFile, config(port, logFile));
  writeFileSync(logFile, '');
  const child = spawn(programPath(program) ?? program, args(configFile), { cwd: folder, env: {} });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const closed = once(child, 'close');
  while (!(await isListening(port))) {
    if (child.exitCode !== null) throw new Error(`${program} did not start:\n${output}`);
    await sleep(25);
  }
  return {
    host: `127.0.0.1:${port}`,
    log: () => output + readFileSync(logFile, 'utf8'),
    async stop() {
      child.kill('SIGKILL');
      await closed;
    },
  };
}

export function startNginx(folder: string, root: string): Promise<Daemon> {
  const temporaries = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = (port: number, log: string): string => `
    daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log "${log}"; ${temporaries.map((it) => `${it}_temp_path ${it};`).join(' ')}
      server { listen 127.0.0.1:${port}; root "${root}"; }
    }`;
  return start('nginx', folder, config, (file) => ['-p', folder, '-c', file, '-e', 'stderr']);
}

export function startTinyproxy(folder: string, user: string, password: string): Promise<Daemon> {
  const config = (port: number): string =>
    `Port ${port}\nListen 127.0.0.1\nTimeout 60\nLogLevel Connect\nBasicAuth ${user} ${password}\n`;
  return start('tinyproxy', folder, config, (file) => ['-d', '-c', file]);
}

export async function startDockerRegistry(
  folder: string,
  user: string,
  password: string,
): Promise<Daemon> {
  mkdirSync(folder, { recursive: true });
  const path = join(folder, 'htpasswd');
  await runProgram('htpasswd', ['-Bbc', '-C', '4', path, user, password]);
  const config = (port: number): string =>
    JSON.stringify({
      version: '0.1',
      storage: { filesystem: { rootdirectory: join(folder, 'storage') } },
      http: { addr: `127.0.0.1:${port}` },
      auth: { htpasswd: { realm: 'test', path } },
    });
  return start('docker-registry', folder, config, (file) => ['serve', file]);
}

/** Writes Docker's config.json into `folder`, and returns the variable that selects that folder. */
export function dockerConfig(folder: string, config: object): { DOCKER_CONFIG: string } {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'config.json'), JSON.stringify(config));
  return { DOCKER_CONFIG: folder };
}

export function storedLogin(host: string, user: string, password: string): object {
  return { auths: { [host]: { auth: btoa(`${user}:${password}`) } } };
}
