// Facts about typed arrays and DataViews that their properties do not give, or a subclass may hide.

import { loadV8 } from '../util/builtins';

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype) as Uint8Array;

export interface Layout {
  kind: string;
  buffer: ArrayBuffer;
  byteOffset: number;
  byteLength: number;
  /** As the constructor takes it: in elements, or for a DataView in bytes. */
  length: number;
}

const getter = <T>(key: PropertyKey): ((this: unknown) => T) =>
  Object.getOwnPropertyDescriptor(TYPED_ARRAY, key)?.get as () => T;
/** Undefined for a DataView. */
const kindOf = getter<string | undefined>(Symbol.toStringTag);
const bufferOf = getter<ArrayBuffer>('buffer');
const [offsetOf, sizeOf, lengthOf] = ['byteOffset', 'byteLength', 'length'].map(getter<number>);

export function layoutOf(view: ArrayBufferView): Layout {
  const kind = kindOf.call(view);
  if (kind === undefined) return layoutOfDataView(view);
  return {
    kind,
    buffer: bufferOf.call(view),
    byteOffset: offsetOf.call(view),
    byteLength: sizeOf.call(view),
    length: lengthOf.call(view),
  };
}

function layoutOfDataView(view: ArrayBufferView): Layout {
  const read = <T>(key: string): T => Reflect.get(DataView.prototype, key, view) as T;
  const length = read<number>('byteLength');
  return {
    kind: 'DataView',
    buffer: read('buffer'),
    byteOffset: read('byteOffset'),
    byteLength: length,
    length,
  };
}

/** False once its buffer is detached or has shrunk past it. A typed array then only looks empty. */
export function isInBounds(view: ArrayBufferView): boolean {
  try {
    if (kindOf.call(view) === undefined) layoutOfDataView(view);
    else if (lengthOf.call(view) === 0) TYPED_ARRAY.at.call(view, 0);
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
