import autocannon from 'autocannon';
import express from 'express';
import { serve, startServer } from './lib/child.mjs';
import { BROWSER, feed, loadedFirewall, loadedPeer, PAGE, passing } from './lib/firewall.mjs';
import { compare, rate } from './lib/measure.mjs';

const middlewares = {
  'bare Express': async () => undefined,
  'express-rate-limit': async () => loadedPeer(),
  'passport-lockout': async () => (await loadedFirewall(100_000)).middleware,
  'passport-lockout, a list of a million instead': async () => {
    const firewall = await loadedFirewall(0);
    await firewall.import(feed(1_000_000), { name: 'feed' });
    return firewall.middleware;
  },
};

if (process.send) {
  const app = express();
  const middleware = await middlewares[process.argv[2]]();
  if (middleware) app.use(middleware);
  serve(app.get('/products/:id', (_req, res) => res.send('ok')));
} else {
  const calling = async (name) => {
    const work = passing(await middlewares[name]());
    return [name, () => rate(200_000, 1, work)];
  };
  const calls = [await calling('express-rate-limit'), await calling('passport-lockout')];
  await compare('Firewall middleware: 20 rules, 100,000 bans', 'calls a second', Object.fromEntries(calls), 21);

  const load = async ({ url }) => {
    const options = { url: url + PAGE, headers: BROWSER, connections: 32, duration: 0.5, sampleInt: 20 };
    const { requests, start, finish, non2xx, errors } = await autocannon(options);
    if (non2xx + errors > 0) throw new Error('Some requests failed.');
    return (requests.total / (finish - start)) * 1000;
  };
  // Two processes that run the same code can differ by 5%, so each contender has three that take turns.
  const servers = [];
  const contenders = {};
  for (const name of Object.keys(middlewares)) {
    const own = await Promise.all([1, 2, 3].map(() => startServer(process.argv[1], name)));
    for (const server of [...own, ...own, ...own]) await load(server);
    servers.push(...own);
    let turns = 0;
    contenders[name] = () => load(own[turns++ % own.length]);
  }
  await compare('The same over HTTP, 32 connections', 'requests a second', contenders, 33);
  for (const server of servers) server.stop();
}
