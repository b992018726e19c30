import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SECRET } from '../../support/lockout.js';
import { driverBackends, sharedBackends } from '../../support/stores.js';
import { startWorker } from '../../support/stores-processes.js';

const places = [...sharedBackends, ...driverBackends].filter(({ name }) =>
  ['redis', 'postgres', 'pg', 'mysql2', 'better-sqlite3', 'mongodb'].includes(name),
);
// Each lock is over at once, so that only the cap stops a burst.
const options = {
  accounts: 'anyone',
  cap: 100,
  lockFor: 1,
  trustedDevices: true,
  secret: SECRET,
  attemptTimeout: '2s',
};

describe.runIf(places.length > 0)('the cap', () => {
  test.each(places)(
    'on $name, 4 processes check exactly 80 guesses, though a fifth is killed mid-check',
    async ({ open }) => {
      const opened = await open();
      const workers = Array.from({ length: 5 }, () => startWorker(opened.location!));
      onTestFinished(() => Promise.all(workers.map((worker) => worker.kill())).then(opened.close));
      await Promise.all(workers.map((worker) => worker.call('configure', options)));
      const [doomed, ...others] = workers;
      let checks = 0;
      const burst = async () => {
        const results = await Promise.all(others.map((worker) => worker.call('attempts', 'alice', 10, false)));
        expect(results.flatMap(({ faults }) => faults)).toEqual([]);
        // A check that outlasted its lease on a busy machine gave no answer.
        const late = results.flatMap(({ outcomes }) => outcomes).filter((code) => code === 'CHECK_TIMEOUT').length;
        checks += results.reduce((sum, result) => sum + result.checks, 0) - late;
      };
      await doomed.call('attempts', 'alice', 2, false).then((result) => (checks += result.checks));
      await doomed.call('hang', 'alice', 3);
      await doomed.kill();
      for (let round = 0; round < 200 && checks < 80; round++) await burst();
      await burst();
      expect(checks).toBe(80);
    },
  );
});

describe.runIf(places.length > 0)('a sprayed word', () => {
  test.each(places.slice(0, 2))(
    'on $name, gets 12 checks in a process, and 3 others know within 2 s',
    async ({ open }) => {
      const opened = await open();
      const workers = Array.from({ length: 4 }, () => startWorker(opened.location!));
      onTestFinished(() => Promise.all(workers.map((worker) => worker.kill())).then(opened.close));
      const policy = { ...options, attemptTimeout: '30s', perPassword: {}, links: 'own' };
      await Promise.all(workers.map((worker) => worker.call('configure', policy)));
      const [first, ...others] = workers;
      await Promise.all(others.map((worker) => worker.call('spray', 'winter', 1)));
      const checks = await first.call('spray', 'Summer2031!', 300);
      expect(checks).toBeGreaterThanOrEqual(10);
      expect(checks).toBeLessThanOrEqual(12);
      await sleep(2000);
      expect(await Promise.all(others.map((worker) => worker.call('spray', 'Summ3r#7', 20)))).toEqual([0, 0, 0]);
    },
  );
});
