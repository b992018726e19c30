import { createTransport } from 'nodemailer';
import type { Services } from './services.js';

/** Mails unlock links through `smtpUrl`. Without one it prints them, which is for trying the example only. */
export function unlockMailer({ prisma }: Services, smtpUrl: string | undefined) {
  const transport = smtpUrl && createTransport(smtpUrl);

  return async ({ username, url }: { username: string; url: string }): Promise<void> => {
    const user = await prisma.user.findUnique({ where: { username } });
    if (!user?.email) return;
    if (!transport) return console.log(`Unlock link for ${user.email}: ${url}`);
    await transport.sendMail({
      from: 'passport-lockout example <no-reply@example.com>',
      to: user.email,
      subject: 'Unlock your account',
      text: [
        'Your account was locked after too many failed logins. Open this link in the browser that you want to use.',
        'It works once, within an hour:',
        url,
        'If you did not ask for it, you need do nothing.',
      ].join('\n\n'),
    });
  };
}
