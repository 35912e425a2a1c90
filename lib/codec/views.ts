// Facts about typed arrays and DataViews that their properties do not give, or a subclass may hide.

import { types } from 'node:util';

import { loadV8 } from '../shared/builtins';

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype) as Uint8Array;

export interface Layout {
  kind: string;
  buffer: ArrayBuffer;
  byteOffset: number;
  byteLength: number;
  /** As the constructor takes it: in elements, or for a DataView in bytes. */
  length: number;
}

export function layoutOf(view: ArrayBufferView): Layout {
  const isData = types.isDataView(view);
  const read = <T>(key: PropertyKey): T =>
    Reflect.get(isData ? DataView.prototype : TYPED_ARRAY, key, view) as T;
  return {
    kind: read(Symbol.toStringTag),
    buffer: read('buffer'),
    byteOffset: read('byteOffset'),
    byteLength: read('byteLength'),
    length: read(isData ? 'byteLength' : 'length'),
  };
}

/** False once its buffer is detached or has shrunk past it. A typed array then only looks empty. */
export function isInBounds(view: ArrayBufferView): boolean {
  try {
    if (types.isDataView(view)) Reflect.get(DataView.prototype, 'byteLength', view);
    else TYPED_ARRAY.at.call(view, 0);
    return true;
  } catch {
    return false;
  }
}

export function isDetached(buffer: ArrayBuffer): boolean {
  try {
    // Node 20 has no `detached` property, but no view can be made of such a buffer.
    return new Uint8Array(buffer, 0, 0).length > 0;
  } catch {
    return true;
  }
}

/** Whether the view grows and shrinks with its buffer. Only a resize shows that, so a copy gets one. */
export function tracksLength(view: ArrayBufferView): boolean {
  const { buffer, byteOffset, byteLength, length } = layoutOf(view);
  if (!buffer.resizable) return false;
  const step = (view as Partial<Uint8Array>).BYTES_PER_ELEMENT ?? 1;
  const end = byteOffset + byteLength;
  if (end + step <= buffer.byteLength) return false;
  const canGrow = end + step <= buffer.maxByteLength;
  if (!canGrow && length === 0) return false;

  const { Serializer, Deserializer } = loadV8();
  const serializer = new Serializer();
  serializer.writeHeader();
  serializer.writeValue(view);
  const deserializer = new Deserializer(serializer.releaseBuffer());
  deserializer.readHeader();
  const copy = deserializer.readValue() as ArrayBufferView<ArrayBuffer>;
  copy.buffer.resize(canGrow ? end + step : end - step);
  return canGrow ? copy.byteLength > byteLength : isInBounds(copy);
}
