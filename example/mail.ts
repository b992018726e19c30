import { createTransport } from 'nodemailer';
import type { UnlockLink } from 'passport-lockout/pages';
import messages from './messages.json';
import type { Services } from './services.js';

/** Mails unlock links through `smtpUrl`. Without one it prints them, which is for trying the example only. */
export function unlockMailer({ prisma }: Services, smtpUrl: string | undefined) {
  const transport = smtpUrl && createTransport(smtpUrl);

  return async ({ id, url, locale }: UnlockLink): Promise<void> => {
    const user = await prisma.user.findUnique({ where: { id: Number(id) } });
    if (!user?.email) return;
    if (!transport) return console.log(`Unlock link for ${user.email}: ${url}`);
    const texts = messages[locale as keyof typeof messages];
    await transport.sendMail({
      from: 'passport-lockout example <no-reply@example.com>',
      to: user.email,
      subject: texts['app.mail.subject'],
      text: `${texts['app.mail.text']}\n\n${url}\n`,
    });
  };
}
