// Reads stacks as text. They come from workers, so nothing here takes more than linear time.

const OWN_FRAME = /[\\/](sturdy-(main|launcher|host|preload|module)|dist[\\/]bullmq)\.cjs:\d/;
const NODE_FRAME = /[( ]node:[\w/]/;

export interface Frame {
  /** Empty if it has none. */
  name: string;
  /** A file with a line and a column, or a library with an offset. */
  location: string;
}

export const isOwn = (line: string): boolean => OWN_FRAME.test(line);
export const isNodes = (line: string): boolean => NODE_FRAME.test(line);

/** Splits `error.stack` into what comes before its frames, and those. */
export function splitStack(stack: string): { heading: string; frames: string[] } {
  const lines = stack.split('\n');
  const frames = lines.splice(lines.findLastIndex((line) => !line.startsWith('    at ')) + 1);
  return { heading: lines.join('\n'), frames };
}

/** Leaves out this package's frames, and those by which Node got to them. */
export function withoutOwn(frames: string[]): string[] {
  const first = frames.findIndex(isOwn);
  if (first < 0) return frames;
  return frames.filter((line, index) => index < first || !(isOwn(line) || isNodes(line)));
}

export function parseFrame(line: string): Frame {
  const text = line.trim().replace(/^at (async )?/, '');
  // A C++ name and a path may both hold a parenthesis, but only a path has one after a space.
  const open = text.endsWith(')') ? text.indexOf(' (') : -1;
  if (open < 0) return { name: '', location: text };
  return { name: text.slice(0, open), location: text.slice(open + 2, -1) };
}
