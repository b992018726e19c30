import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { available, findProgram } from '../support/available.js';
import { reservePort } from '../support/ports.js';
import { folder, send } from './site.js';

const nginx = findProgram('nginx');
export const hasNginx = available('nginx', nginx);

export async function startNginx(upstream: number) {
  const port = await reservePort();
  const { path, write } = folder();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${path};`);
  const config = write(
    'nginx.conf',
    `daemon off; master_process off; pid ${path}/pid; events {}
     http { access_log off; ${temporary.join(' ')}
       server { listen 127.0.0.1:${port};
         location / {
           proxy_pass http://127.0.0.1:${upstream};
           proxy_http_version 1.1;
           proxy_set_header Upgrade $http_upgrade;
           proxy_set_header Connection $http_connection;
           proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
     } } }`,
  );
  const child = spawn(nginx as string, ['-p', path, '-e', `${path}/errors`, '-c', config], { stdio: 'ignore' });
  onTestFinished(async () => void (child.kill() && (await once(child, 'exit'))));
  await vi.waitFor(() => send(port, '/', { from: '127.0.0.99' }), { timeout: 20_000 });
  return port;
}
