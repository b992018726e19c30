import type { Overview } from '../operations/reports.js';

type Chart = { peak: number; bars: { x: number; height: number; count: number; start: Date }[] };

/** One series as 24 bars in a box of 240 by 60. Each has its own scale, since failures would dwarf the rest. */
export function chartOf({ hours }: Overview, series: keyof Overview['totals']): Chart {
  const peak = Math.max(...hours.map((hour) => hour[series]));
  const bars = hours.map(({ start, [series]: count }, index) => {
    const height = count === 0 ? 0.75 : Math.max(2, Math.round((count / peak) * 600) / 10);
    return { x: index * 10 + 1, height, count, start };
  });
  return { peak, bars };
}
