import { shown } from './measure.mjs';

const [WIDTH, LEFT, LONGEST, ROW] = [720, 270, 370, 38];

/** An SVG with a bar for each `[label, value]`. The labels are this folder's own, and need no escaping. */
export function barChart(title, bars) {
  const most = Math.max(...bars.map(([, value]) => value));
  const height = 64 + bars.length * ROW;
  const rows = bars.map(([label, value], index) => {
    const [y, width] = [56 + index * ROW, Math.max(1, Math.round((value / most) * LONGEST))];
    return (
      `<text x="${LEFT - 12}" y="${y + 18}" text-anchor="end">${label}</text>` +
      `<rect x="${LEFT}" y="${y}" width="${width}" height="26"/>` +
      `<text x="${LEFT + width + 8}" y="${y + 18}" font-weight="700">${shown(value)}</text>`
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}" role="img" font-family="system-ui,sans-serif" font-size="15">
<title>${title}</title>
<style>text{fill:#1f2328}rect{fill:#bc4c00}.page{fill:#fff}@media(prefers-color-scheme:dark){text{fill:#f0f6fc}rect{fill:#f0883e}.page{fill:#0d1117}}</style>
<rect class="page" width="${WIDTH}" height="${height}" rx="12"/>
<text x="20" y="32" font-size="17" font-weight="700">${title}</text>
${rows.join('\n')}
</svg>
`;
}
