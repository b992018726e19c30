import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { deserialize, serialize } from 'node:v8';
import { onTestFinished } from 'vitest';
import { ROOT } from '../../support/example.js';
import { services } from '../console/site.js';

export const BIN = join(ROOT, 'dist', 'admin', 'cli', 'main.js');

/** Runs the built command, or a shell line in which `cli` stands for it. */
export async function run(args: string[] | string, options: { cwd: string; env?: NodeJS.ProcessEnv }) {
  const env = { ...(options.env ?? process.env), SUDO_USER: '' };
  const line = ['-o', 'pipefail', '-c', `cli() { "$NODE" "$BIN" "$@"; }; ${args}`];
  const child = Array.isArray(args)
    ? spawn(process.execPath, [BIN, ...args], { ...options, env })
    : spawn('bash', line, { ...options, env: { ...env, NODE: process.execPath, BIN } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [out, err, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  return { code, out, err };
}

/** A folder in which the package is installed. */
export function folderWith(files: Record<string, string | Buffer>) {
  const cwd = mkdtempSync(join(tmpdir(), 'lockout-cli-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules', 'passport-lockout'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  return { cwd, cli: (...args: string[]) => run(args, { cwd }), shell: (line: string) => run(line, { cwd }) };
}

/**
 * A project whose config reaches this process's store over loopback, which starts faster than a database client and
 * fails when told to. Like many real ones, the config prints a banner and leaves something running.
 */
export async function project(files: Record<string, string | Buffer> = {}, options: object = {}) {
  const parts = await services({ lockout: { accounts: undefined, normalize: (name: string) => name, ...options } });
  const faults = { when: (_method: string, _args: any[]) => false };
  const server = createServer(async (req, res) => {
    try {
      const [method, args] = deserialize(await buffer(req));
      if (faults.when(method, args)) throw new Error('No route');
      res.end(serialize({ value: await parts.store[method](...args) }));
    } catch (error) {
      res.end(serialize({ error }));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const config = `
    const { request } = require('node:http');
    const { buffer } = require('node:stream/consumers');
    const { deserialize, serialize } = require('node:v8');
    const store = { shared: true };
    for (const method of 'get swap putMany increment resetCount scan append read prune'.split(' ')) {
      store[method] = async (...args) => {
        const sent = request('http://127.0.0.1:${(server.address() as any).port}', { method: 'POST' }).end(serialize([method, args]));
        const [response] = await require('node:events').once(sent, 'response');
        const { value, error } = deserialize(await buffer(response));
        if (error) throw error;
        return value;
      };
    }
    console.log('A banner');
    setInterval(() => {}, 1000);
    const now = () => ${parts.clock.now()} + Number(process.env.LATER ?? 0);
    const options = ${JSON.stringify(options)};
    const find = async (username) => ({ id: username, username });
    if (options.accounts) options.accounts = { find, findById: find };
    exports.lockout = require('passport-lockout').createLockout({ store, now, limit: 3, mode: 'disable', normalize: (name) => name, secret: 'a secret of some length', ...options });
    exports.firewall = require('passport-lockout/firewall').createFirewall({ store, now, config: {}, conditions: { beta: () => true } });`;
  return { ...parts, faults, ...folderWith({ 'lockout.config.cjs': config, ...files }) };
}
