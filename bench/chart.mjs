// Draws the server rows as an SVG: one panel for each row, with each library's CPU time per call.

import { FORKS, OURS } from './contestants.mjs';
import { rounded } from './statistics.mjs';

const PANEL = { width: 420, height: 100, labels: 130, bars: 215, row: 22 };
const HEADING_HEIGHT = 34;
const LIBRARIES = { [OURS]: [OURS], fork: FORKS, 'piscina (threads)': ['piscina'] };

/** @param {import('./figures.mjs').Result} result */
function panel({ workload, medians }, index) {
  const bars = Object.entries(LIBRARIES).map(([label, names]) => ({
    label,
    micros: Math.min(...medians('cpuMicros', ...names)),
  }));
  const most = Math.max(...bars.map(({ micros }) => micros));
  const rows = bars.map(({ label, micros }, row) => {
    const [y, width] = [28 + row * PANEL.row, Math.ceil((micros / most) * PANEL.bars)];
    const fill = label === OURS ? '#d9480f' : '#adb5bd';
    return `<text x="${PANEL.labels - 8}" y="${y + 12}" text-anchor="end">${label}</text>
<rect x="${PANEL.labels}" y="${y}" width="${width}" height="16" fill="${fill}"/>
<text x="${PANEL.labels + width + 6}" y="${y + 12}">${rounded(micros)} µs</text>`;
  });
  const [x, y] = [(index % 2) * PANEL.width, (index >> 1) * PANEL.height + HEADING_HEIGHT];
  return `<g transform="translate(${x} ${y})">
<text x="16" y="18" font-weight="bold">${workload.title}</text>
${rows.join('\n')}
</g>`;
}

/** @param {[string, import('./figures.mjs').Result[]]} rows A version of Node, and its results. */
export function chart([node, results]) {
  const width = 2 * PANEL.width;
  const height = Math.ceil(results.length / 2) * PANEL.height + HEADING_HEIGHT + 8;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12" fill="#212529">
<rect width="${width}" height="${height}" fill="#fff"/>
<text x="16" y="24" font-size="14" font-weight="bold">CPU time per call in a warm server on Node ${node}, over all processes. Shorter is better.</text>
${results.map(panel).join('\n')}
</svg>
`;
}
