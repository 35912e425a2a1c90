// Draws calls per second as an SVG: one panel per workload, one bar per library at its best.

import { OURS } from './contestants.mjs';
import { mediansOf } from './report.mjs';
import { rounded } from './statistics.mjs';

const PANEL = { width: 420, height: 175, labels: 120, bars: 225, row: 22 };

/** @param {import('./report.mjs').Result} result */
function panel(result, index) {
  const best = new Map();
  for (const name of Object.keys(result.samples)) {
    if (name !== OURS && name.startsWith(OURS)) continue;
    const label = name === 'piscina' ? 'piscina (threads)' : name.split(' (')[0];
    best.set(label, Math.max(best.get(label) ?? 0, ...mediansOf(result)('perSecond', name)));
  }
  const bars = [...best].toSorted((some, other) => other[1] - some[1]);
  const rows = bars.map(([label, value], row) => {
    const [y, width] = [30 + row * PANEL.row, Math.ceil((value / bars[0][1]) * PANEL.bars)];
    const fill = label === OURS ? '#d9480f' : '#adb5bd';
    return `<text x="${PANEL.labels - 8}" y="${y + 12}" text-anchor="end">${label}</text>
<rect x="${PANEL.labels}" y="${y}" width="${width}" height="16" fill="${fill}"/>
<text x="${PANEL.labels + width + 6}" y="${y + 12}">${rounded(value)}</text>`;
  });
  const [x, y] = [(index % 2) * PANEL.width, (index >> 1) * PANEL.height + 8];
  return `<g transform="translate(${x} ${y})">
<text x="16" y="18" font-weight="bold">${result.workload.title}, calls/s</text>
${rows.join('\n')}
</g>`;
}

/** @param {import('./report.mjs').Result[]} results */
export function chart(results) {
  const [width, height] = [2 * PANEL.width, Math.ceil(results.length / 2) * PANEL.height + 12];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12" fill="#212529">
<rect width="${width}" height="${height}" fill="#fff"/>
${results.map(panel).join('\n')}
</svg>
`;
}
