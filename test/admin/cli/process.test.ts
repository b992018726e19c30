import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { available, findProgram } from '../../support/available.js';
import { ROOT } from '../../support/example.js';
import { slow } from '../../support/slow.js';
import { BIN, folderWith, project } from './project.js';

const failing = (code: number, message: RegExp) => ({ code, err: expect.stringMatching(message) });
const many = (count: number) =>
  Array.from({ length: count }, (_, index) => `10.0.${index >> 8}.${index & 255}\n`).join('');

describe('the config', () => {
  const IMPORT = "import { createLockout } from 'passport-lockout';";
  const REQUIRE = "const { createLockout } = require('passport-lockout');";

  it.each([
    [
      'lockout.config.ts',
      `${IMPORT} import { limit } from '@/limit'; export const lockout: object = await createLockout({ limit });`,
    ],
    ['lockout.config.js', `${IMPORT} export const lockout = createLockout({ limit: 7 });`],
    ['lockout.config.js', `${REQUIRE} module.exports = { lockout: createLockout({ limit: 7 }) };`],
    ['lockout.config.mjs', `${IMPORT} export default { lockout: await createLockout({ limit: 7 }) };`],
    ['src/lockout.config.ts', `${IMPORT} export default async () => ({ lockout: createLockout({ limit: 7 }) });`],
    ['src/lockout.config.cjs', `${REQUIRE} module.exports = async () => ({ lockout: createLockout({ limit: 7 }) });`],
    ['lockout.config.cjs', `${REQUIRE} exports.lockout = Promise.resolve(createLockout({ limit: 7 }));`],
    ['other.cjs', `${REQUIRE} exports.lockout = createLockout({ limit: 7 });`],
  ])('may be %s: %s', async (name, source) => {
    const tsconfig = JSON.stringify({ compilerOptions: { paths: { '@/*': ['./*'] } } });
    const { cli } = folderWith({ [name]: source, 'limit.ts': 'export const limit = 7;', 'tsconfig.json': tsconfig });
    expect((await cli('explain', ...(name === 'other.cjs' ? ['--config', name] : []))).out).toMatch(/^7 wrong/m);
  });

  it('takes "./name.js" to mean that file, or else name.ts, even once it is compiled', async () => {
    const names = ['alone', 'both', 'module'];
    const { cwd, cli } = folderWith({
      'lockout.config.ts': `${IMPORT} export const lockout = createLockout();
        import './alone.js'; import "./both.js"; await import('./module.js');`,
      ...Object.fromEntries(
        [...names.map((name) => `${name}.ts`), 'both.js', 'module.mjs'].map((file) => [
          file,
          `console.log('${file}');`,
        ]),
      ),
    });
    expect((await cli('explain')).err).toBe('alone.ts\nboth.js\nmodule.ts\n');
    fs.renameSync(join(cwd, 'alone.ts'), join(cwd, 'alone.js'));
    fs.rmSync(join(cwd, 'both.js'));
    expect((await cli('explain')).err).toBe('alone.ts\nboth.ts\nmodule.ts\n');
  });

  it("gets its environment from --env-file, and fails with the cause alone from Prisma's message", async () => {
    slow();
    const { cli } = folderWith({
      '.env': 'DATABASE_URL=file:real.db',
      'lockout.config.ts': `${IMPORT} import { prismaStore } from 'passport-lockout/prisma';
        import { connect } from ${JSON.stringify(join(ROOT, 'prisma', 'connect.ts'))};
        const client = await connect(process.env.DATABASE_URL ?? 'file:empty.db');
        if (!process.env.DATABASE_URL) await client.$executeRawUnsafe('DROP TABLE LockoutRecord');
        export const lockout = createLockout({ store: prismaStore(client) });`,
    });
    const { code, err } = await cli('status', 'alice');
    expect([code, err]).toEqual([
      3,
      expect.stringMatching(/^.*reached: Database error.*no such table.*--env-file .env\)\n$/),
    ]);
    expect(await cli('disable', 'alice', '--env-file', '.env')).toMatchObject({ code: 0, err: '' });
    expect((await cli('status', 'alice', '--env-file', '.env')).out).toMatch(/^alice: disabled/);
  });

  it('is named when it is missing, broken, or lacks a part', async () => {
    const { cli } = folderWith({
      'throws.cjs': "throw new Error('Set DATABASE_URL');",
      'empty.cjs': '',
      'syntax.ts': '\nexport const lockout: = 1;',
      'alone.cjs': `${REQUIRE} exports.lockout = createLockout();`,
      'crashes.mjs': "setTimeout(() => { throw new Error('Socket closed'); }); await new Promise(() => {});",
    });
    expect(await cli('list')).toMatchObject(failing(1, /no lockout.config/));
    expect(await cli('list', '-c', 'gone.cjs')).toMatchObject(failing(1, /gone.cjs does not exist/));
    expect(await cli('list', '-c', 'throws.cjs')).toMatchObject(
      failing(1, /^.*throws.cjs did not load. Set DATABASE_URL\n$/),
    );
    expect(await cli('list', '-c', 'syntax.ts')).toMatchObject(failing(1, /Unexpected token.*syntax.ts:2:/));
    expect(await cli('list', '-c', 'empty.cjs')).toMatchObject(failing(1, /must export "lockout"/));
    expect(await cli('bans', '-c', 'alone.cjs')).toMatchObject(failing(1, /needs a "firewall"/));
    expect(await cli('list', '-c', 'crashes.mjs')).toMatchObject(failing(1, /^passport-lockout: Socket closed\n$/));
  });

  it('on a memory store, is said to be out of reach', async () => {
    slow();
    const { cli } = folderWith({
      'lockout.config.cjs': `${REQUIRE} exports.lockout = createLockout();
        exports.firewall = require('passport-lockout/firewall').createFirewall({ config: {} });`,
      'column.cjs': `${REQUIRE} const row = { id: 1, username: 'alice', enabled: false };
        const find = async () => row;
        const setEnabled = async (_, enabled) => console.log('Set to', (row.enabled = enabled));
        exports.lockout = createLockout({ accounts: { find, findById: find, setEnabled } });`,
      'no-column.cjs': `${REQUIRE} const find = async () => ({ id: 1, username: 'alice' });
        exports.lockout = createLockout({ accounts: { find, findById: find } });`,
    });
    const unreachable = /cannot reach another process's state/;
    for (const args of [
      'status alice',
      'unlock alice',
      'ban 192.0.2.1',
      'export ipv4',
      'audit',
      'disable alice --for 1h -c column.cjs',
      'disable alice -c no-column.cjs',
    ]) {
      expect(await cli(...args.split(' '))).toMatchObject({ ...failing(1, unreachable), out: '' });
    }
    expect(await cli('unlock', 'alice', '-c', 'column.cjs')).toMatchObject(failing(0, /cannot reach.*Set to true/s));
    expect(await cli('disable', 'alice', '-c', 'column.cjs')).toMatchObject({
      ...failing(1, /cannot make it a ban/),
      out: '',
    });
  });

  it('may load another copy of the package, and the command loads no Express', async () => {
    const { cwd, cli, faults } = await project();
    const copy = join(cwd, 'node_modules', 'passport-lockout');
    fs.unlinkSync(copy);
    for (const name of ['dist', 'views', 'package.json'])
      fs.cpSync(join(ROOT, name), join(copy, name), { recursive: true });
    fs.symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    const spy = "\nprocess.on('exit', () => console.error(Object.keys(require('node:module')._cache).join()));";
    fs.appendFileSync(join(cwd, 'lockout.config.cjs'), spy);
    expect(await cli('ban', 'nonsense')).toMatchObject(failing(2, /not an IP address/));
    expect(await cli('ban', 'bob@example.com')).toMatchObject(failing(2, /use "disable"/));
    const { code, err } = await cli('audit');
    expect([code, /commander/.test(err), /node_modules.express/.test(err)]).toEqual([0, true, false]);
    faults.when = () => true;
    expect((await cli('list')).code).toBe(3);
  });

  it.each([
    ['lockout', 'an older', `[Symbol.for('passport-lockout.engine')]: {}`],
    [
      'lockout',
      'a newer',
      `[Symbol.for('passport-lockout.engine')]: {}, [Symbol.for('passport-lockout.administration')]: { version: 99 }`,
    ],
    ['firewall', 'an older', `[Symbol.for('passport-lockout.firewall')]: {}`],
  ])('is refused if its %s is of %s release whose interface does not fit', async (part, age, fields) => {
    const { cli } = folderWith({ 'lockout.config.cjs': `exports.${part} = { ${fields} };` });
    expect(await cli('audit')).toMatchObject(failing(1, new RegExp(`${part} was made by ${age} release.*npx`)));
  });
});

it('has help, and exits with 2 for bad arguments', async () => {
  const { cli } = folderWith({});
  expect(fs.readFileSync(BIN, 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/);
  expect(await cli('--help')).toMatchObject({ code: 0, out: expect.stringMatching(/unlock.*Examples.*Exit codes/s) });
  expect((await cli('ban', '--help')).out).toMatch(/--for.*--json/s);
  expect(await cli()).toMatchObject(failing(2, /Usage/));
  expect(await cli('unlok', 'bob')).toMatchObject(failing(2, /Did you mean unlock/));
  expect(await cli('disable', 'bob', '--for', '60')).toMatchObject(failing(2, /a unit/));
  expect(await cli('disable', 'bob', '1h')).toMatchObject(failing(2, /too many/));
  expect(await cli('export', 'csv')).toMatchObject(failing(2, /nftables/));
});

it('exits with 3 while the store is down, and tells of an audit entry that was not written', async () => {
  slow();
  const { cli, faults } = await project();
  faults.when = () => true;
  for (const args of ['status bob', 'unlock bob', 'list', 'ban 192.0.2.1', 'bans', 'audit', 'prune']) {
    expect(await cli(...args.split(' '))).toMatchObject({ ...failing(3, /cannot be reached: No route/), out: '' });
  }
  expect(JSON.parse((await cli('list', '--json')).out).error.code).toBe('STORE_UNAVAILABLE');
  faults.when = (method, [log]) => method === 'append' && log.endsWith('audit');
  expect(await cli('disable', 'bob')).toMatchObject(failing(0, /audit log may lack/));
});

describe.runIf(available('bash', findProgram('bash')))('output', () => {
  it('reaches a slow reader whole, and stops quietly when the reader leaves', async () => {
    const { shell, firewall } = await project();
    await firewall.import(many(20_000));
    expect((await shell('cli export ipv4 | (read -r first; sleep 1; echo $first; cat)')).out).toBe(many(20_000));
    expect(JSON.parse((await shell('cli bans --all --json | cat')).out).items).toHaveLength(20_000);
    expect(await shell('cli bans --all | head -1')).toMatchObject({ code: 0, err: 'A banner\n' });
  });

  it('replaces a file in one step, through a link, keeping its mode', async () => {
    const { cwd, cli, firewall } = await project({ 'real.txt': 'old\n' });
    const path = (name: string) => join(cwd, name);
    fs.chmodSync(path('real.txt'), 0o664);
    fs.symlinkSync('real.txt', path('link.txt'));
    fs.linkSync(path('real.txt'), path('reader.txt'));
    await firewall.ban('192.0.2.1');
    expect(await cli('export', 'ipv4', '-o', 'link.txt')).toEqual({ code: 0, out: '', err: 'A banner\n' });
    await cli('export', 'ipv4', '-o', '.');
    const texts = ['real.txt', 'banned-ipv4.txt', 'reader.txt'].map((name) => fs.readFileSync(path(name), 'utf8'));
    expect(texts).toEqual(['192.0.2.1\n', '192.0.2.1\n', 'old\n']);
    expect(fs.statSync(path('real.txt')).mode & 0o777).toBe(0o664);
  });

  it('leaves a good file alone when the disk fills up or the store fails half way', async () => {
    const { cwd, cli, shell, firewall, faults } = await project({ 'bans.txt': 'old\n' });
    await firewall.import(many(3000));
    const before = fs.readdirSync(cwd);
    expect(await shell('ulimit -f 8; cli export ipv4 -o bans.txt')).toMatchObject(failing(1, /Cannot write bans.txt/));
    expect(await shell('ulimit -f 8; cli export ipv4 > cut.txt; code=$?; rm cut.txt; exit $code')).toMatchObject(
      failing(1, /EFBIG/),
    );
    expect(await shell('mkfifo pipe; cli export ipv4 -o pipe; code=$?; rm pipe; exit $code')).toMatchObject(
      failing(1, /not a regular file/),
    );
    faults.when = (method, [, query]) => method === 'scan' && query.cursor;
    expect((await cli('export', 'ipv4', '-o', 'bans.txt')).code).toBe(3);
    expect([fs.readFileSync(join(cwd, 'bans.txt'), 'utf8'), fs.readdirSync(cwd)]).toEqual(['old\n', before]);
  });
});
