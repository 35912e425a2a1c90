// Middleware and serializers.

import {
  createWorker,
  type Handlers,
  JsonSerializer,
  type Middleware,
  Serializer,
  startWorkerServer,
} from 'sturdy-workers';

import { type Messages, script, typeOf } from './support.mjs';

declare const handlers: Handlers<Messages>;

const audit: Middleware<Messages> = (message, direction) => {
  typeOf(direction).is<'incoming' | 'outgoing'>();
  typeOf(message.tx).is<string>();
  if (message.type === 'charge') typeOf(message.payload).is<{ cents: number }>();
  if (message.type === 'chargeResult') typeOf(message.payload).is<{ receipt: string }>();
  if (message.type === 'chargeError') typeOf(message.payload).is<unknown>();
  if (message.type === 'linesResult') typeOf(message.payload).is<string>();
  // @ts-expect-error no such message type
  if (message.type === 'refund') return;
};
const wrap: Middleware = async (message) => ({ ...message, payload: [message.payload] });

createWorker<Messages>({ script, middleware: [audit, wrap, (message) => message] });
createWorker<Messages>({ script, middleware: audit });
createWorker({ script, middleware: [({ payload }) => typeOf(payload).is<unknown>()] });
startWorkerServer<Messages>(handlers, { middleware: [audit, wrap] });
// @ts-expect-error a replacement is a whole message
createWorker({ script, middleware: [({ payload }) => ({ payload })] });
// @ts-expect-error middleware for another contract
createWorker<{ double: { payload: number } }>({ script, middleware: [audit] });

class Bytes extends Serializer {
  serialize(data: unknown): Buffer {
    return Buffer.from(JSON.stringify(data));
  }

  deserialize(input: Uint8Array): unknown {
    return JSON.parse(Buffer.from(input).toString());
  }
}
createWorker({ script, serializer: new Bytes() });
startWorkerServer(handlers, { serializer: new JsonSerializer() });
// @ts-expect-error an instance, not the class
createWorker({ script, serializer: JsonSerializer });
// @ts-expect-error deserialize is missing
class _Half extends Serializer {
  serialize = String;
}
