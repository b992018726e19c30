import { SECOND } from '../../../options/duration.js';

// Values that are valid, but are more likely slips. Each function gives the rest of a warning's sentence.

export function doubtAboutPattern(pattern: string, isMethod: boolean): string | undefined {
  if (pattern.trim() === '') return 'is only white space, which is matched as it stands.';
  if (/[\n\r]/.test(pattern)) return 'has a line break, which no request has. Write the pattern on one line.';
  if (/\p{Cc}/u.test(pattern)) {
    return 'has a control character. In double quotes, \\b is a backspace: use single quotes, or write \\\\b.';
  }
  if (isMethod && /^[a-z-]+[\s,;]+[a-z-][a-z\s,;-]*$/i.test(pattern)) {
    return 'is one pattern, which no method matches. Write a list, such as [GET, POST].';
  }
  return undefined;
}

/** 60, 900 and 3600 are seconds to their writers. Milliseconds come in thousands. */
export function doubtAboutDuration(value: unknown): string | undefined {
  if (typeof value !== 'number' || value === Infinity || value % SECOND === 0) return undefined;
  return `is ${value} milliseconds. Give it a unit, such as ${value}s or ${value}ms.`;
}
