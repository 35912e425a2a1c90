// musl reads packed relocations (DT_RELR) from 1.2.4 on, and Alpine's libraries have them. Debian 12
// has musl 1.2.3, which ignores them, so such a library crashes as it loads.

import { readFileSync, writeFileSync } from 'node:fs';

const [PT_LOAD, PT_DYNAMIC] = [1, 2];
const [DT_RELA, DT_RELASZ, DT_RELRSZ, DT_RELR] = [7, 8, 35, 36];
const R_X86_64_RELATIVE = 8n;

const readWord = (file, at) => Number(file.readBigUInt64LE(at));
const writeWord = (file, at, value) => file.writeBigUInt64LE(BigInt(value), at);

function segmentsOf(file) {
  return Array.from({ length: file.readUInt16LE(56) }, (_, index) => {
    const header = readWord(file, 32) + index * file.readUInt16LE(54);
    const [offset, address, size, memorySize] = [8, 16, 32, 40].map((field) =>
      readWord(file, header + field),
    );
    return { header, type: file.readUInt32LE(header), offset, address, size, memorySize };
  });
}

/** An even entry is an address. An odd one is a bitmap of the 63 words that come next. */
function* addressesIn(table) {
  let next = 0;
  for (let at = 0; at < table.length; at += 8) {
    const entry = table.readBigUInt64LE(at);
    if ((entry & 1n) === 0n) {
      yield Number(entry);
      next = Number(entry) + 8;
    } else {
      for (let bit = 1n; bit < 64n; bit++, next += 8) if ((entry >> bit) & 1n) yield next;
    }
  }
}

/** Rewrites an x64 library's packed relocations as ordinary ones. A second call does nothing. */
export function unpackRelocations(path) {
  const file = readFileSync(path);
  const segments = segmentsOf(file);
  const dynamic = segments.find(({ type }) => type === PT_DYNAMIC);
  const fields = new Map();
  for (let at = dynamic.offset; readWord(file, at) !== 0; at += 16)
    fields.set(readWord(file, at), at + 8);
  const valueOf = (tag) => readWord(file, fields.get(tag));
  if (!fields.has(DT_RELR) || valueOf(DT_RELRSZ) === 0) return;

  const loaded = segments.filter(({ type }) => type === PT_LOAD);
  const bytesAt = (address, length) => {
    const segment = loaded.findLast((candidate) => candidate.address <= address);
    const start = segment.offset + address - segment.address;
    return file.subarray(start, start + length);
  };
  const unpacked = [...addressesIn(bytesAt(valueOf(DT_RELR), valueOf(DT_RELRSZ)))].map(
    (address) => {
      const addend = bytesAt(address, 8).readBigUInt64LE();
      return Buffer.from(BigUint64Array.of(BigInt(address), R_X86_64_RELATIVE, addend).buffer);
    },
  );
  const table = Buffer.concat([...unpacked, bytesAt(valueOf(DT_RELA), valueOf(DT_RELASZ))]);

  // The longer table goes at the end of the file, and the last segment grows to reach it.
  const last = loaded.at(-1);
  if (last.size !== last.memorySize) throw new Error(`The last segment of ${path} cannot grow.`);
  const padding = Buffer.alloc(-file.length & 7);
  const start = file.length + padding.length - last.offset;
  for (const field of [32, 40]) writeWord(file, last.header + field, start + table.length);
  writeWord(file, fields.get(DT_RELA), last.address + start);
  writeWord(file, fields.get(DT_RELASZ), table.length);
  writeWord(file, fields.get(DT_RELRSZ), 0);
  writeFileSync(path, Buffer.concat([file, padding, table]));
}
