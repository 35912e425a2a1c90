// Lays out one screen.

import { stripVTControlCharacters } from 'node:util';

/** @import { CrashRecord, SlotSnapshot, WorkerSnapshot } from 'sturdy-workers' */
/**
 * @typedef {{ snapshot: WorkerSnapshot, stderr: string, selected: number, notice: string }} Model
 * @typedef {{ text: string, style?: keyof typeof STYLES }} Line
 */

const STYLES = { heading: '1', hint: '2', selected: '7', alert: '1;37;41' };
const KEYS = 'k kill  r restart  q quit  ↑↓ select';

/**
 * At most `rows` lines of at most `columns` characters. A small window loses the lower panes first.
 * @param {Model} model
 * @param {{ columns: number, rows: number }} size
 * @returns {string[]}
 */
export function render({ snapshot, stderr, selected, notice }, { columns, rows }) {
  const top = [summary(snapshot), ...alerts(snapshot)];
  const tableRows = Math.max(1, rows - top.length - 1);
  const upper = [...top, ...table(snapshot.workers, selected, tableRows)];
  const spare = rows - upper.length - 1;
  const crashLines = snapshot.crashes.map(describeCrash);
  const crashes = pane('Recent crashes', crashLines, Math.min(spare, 7));
  const output = pane('Worker stderr', stderr.split('\n').filter(Boolean), spare - crashes.length);
  /** @type {Line[]} */
  const lines = [...upper, ...crashes, ...output];
  while (lines.length < rows - 1) lines.push({ text: '' });
  lines.push({ text: `${KEYS}  ${notice}`, style: 'hint' });
  return lines.slice(0, rows).map(({ text, style }) => {
    const fitted = [...plainText(text)].slice(0, columns).join('');
    return style ? `\x1b[${STYLES[style]}m${fitted}\x1b[0m` : fitted;
  });
}

/**
 * A worker's output must not drive the terminal. The first step drops whole sequences; the second
 * catches what is left of broken ones, and the marks that reorder text.
 * @param {string} text
 */
function plainText(text) {
  return stripVTControlCharacters(text).replaceAll(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, ' ');
}

/**
 * @param {WorkerSnapshot} snapshot
 * @returns {Line}
 */
function summary({ state, queued, totals, runMs }) {
  const counts = `${totals.completed} done  ${totals.retried} retried  ${totals.failed} rejected`;
  const text = `Pool ${state}  ${queued} queued  ${counts}  p99 ${Math.round(runMs.p99)} ms`;
  return { text, style: 'heading' };
}

/**
 * @param {WorkerSnapshot} snapshot
 * @returns {Line[]}
 */
function alerts({ workers }) {
  const failed = workers.filter(({ state }) => state === 'failed').map(({ index }) => `#${index}`);
  if (failed.length === 0) return [];
  return [{ text: `CRASH LIMIT: ${failed.join(' ')} (r restarts)`, style: 'alert' }];
}

/**
 * Scrolls to keep the selected worker in sight.
 * @param {SlotSnapshot[]} workers
 * @param {number} selected
 * @param {number} rows
 * @returns {Line[]}
 */
function table(workers, selected, rows) {
  const widths = [3, 8, 7, 4, 5, 7];
  /** @param {(string | number)[]} cells */
  const row = (...cells) => cells.map((cell, at) => String(cell).padEnd(widths[at])).join(' ');
  /** @type {Line[]} */
  const header =
    rows > 1
      ? [{ text: row('  #', 'state', 'pid', 'busy', 'queue', 'crashes'), style: 'heading' }]
      : [];
  const room = rows - header.length;
  const first = Math.max(0, selected - room + 1);
  /** @type {Line[]} */
  const body = workers
    .slice(first, first + room)
    .map(({ index, state, pid, inFlight, queued, recentCrashes }) => ({
      text: row(
        `${index === selected ? '>' : ' '} ${index}`,
        state,
        pid ?? '-',
        inFlight,
        queued,
        recentCrashes,
      ),
      style: index === selected ? 'selected' : undefined,
    }));
  return [...header, ...body];
}

/**
 * A title and the latest entries, or nothing if not even one fits.
 * @param {string} title
 * @param {string[]} entries
 * @param {number} rows
 * @returns {Line[]}
 */
function pane(title, entries, rows) {
  if (rows < 3) return [];
  const shown = entries.length > 0 ? entries.slice(2 - rows) : ['none'];
  return [{ text: '' }, { text: title, style: 'heading' }, ...shown.map((text) => ({ text }))];
}

/** @param {CrashRecord} crash */
function describeCrash({ at, workerIndex, pid, reason, diagnosis, action }) {
  const time = new Date(at).toTimeString().slice(0, 8);
  const end = reason.type === 'exit' ? (reason.signal ?? `code ${reason.code}`) : reason.type;
  return `${time} #${workerIndex} pid ${pid}: ${diagnosis} (${end}), ${action}`;
}
