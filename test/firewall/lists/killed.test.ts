import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createFirewall } from 'passport-lockout/firewall';
import { expect, onTestFinished, test } from 'vitest';
import { slow } from '../../support/slow.js';
import { sqlBackends } from '../../support/stores.js';

/** Imports a list of two parts, and kills itself once the first is stored. */
const IMPORTER = `
  const { attach } = require('./test/support/stores-attach.ts');
  attach(JSON.parse(process.argv[1])).then(({ store }) => {
    const putMany = (...args) => store.putMany(...args).then(() => process.kill(process.pid, 'SIGKILL'));
    const list = Array.from({ length: 40000 }, (_, n) => \`199.18.\${n >> 8}.\${n & 255}\`).join('\\n');
    const firewall = require('passport-lockout/firewall').createFirewall({ config: {}, store: { ...store, putMany } });
    return firewall.import(list, { name: 'feed' });
  });`;

test('a process that is killed in the middle of an import leaves the old list whole', async () => {
  slow();
  const { store, location, close } = await sqlBackends[0].open();
  const [before, after] = [0, 1].map(() => createFirewall({ config: {}, store }));
  onTestFinished(() => Promise.all([before.close(), after.close()]).then(close));
  await before.import('198.18.0.1\n198.18.200.1', { name: 'feed' });
  const child = spawn(process.execPath, ['--import', 'tsx', '-e', IMPORTER, JSON.stringify(location)], {
    stdio: 'inherit',
  });
  expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
  expect(await after.export('ipv4')).toBe('198.18.0.1\n198.18.200.1\n');
});
