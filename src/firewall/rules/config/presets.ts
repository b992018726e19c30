import type { PresetName, RuleConfig } from './types.js';

export const PRESETS: Readonly<Record<PresetName, Omit<RuleConfig, 'id'>>> = {
  'failed-logins': { count: 'failures', limit: 9, within: '10m', banFor: '60s' },
  'closed-early': { count: 'aborts', limit: 3, within: '1s', banFor: '3d' },
  'bad-requests': { count: { status: 400 }, limit: 6, within: '2s', banFor: '1d' },
  'server-errors': { count: { status: 500 }, limit: 24, within: '1s', banFor: '1d' },
};
