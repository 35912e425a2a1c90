import { createPool, createRuntime, createWorker, getHost } from 'sturdy-workers';

import { script, typeOf } from './support.mjs';

const functions = {
  size: (name: string) => name.length,
  load: async (id: number, fresh?: boolean) => ({ id, fresh: fresh === true }),
};
const forKey = ({ key }: { key: string }) => ({ ...functions, key: () => key });

await createWorker({ script, expose: functions });
await createPool({ module: script, expose: () => functions });
createRuntime({ script, argsForKey: () => [], expose: forKey });
createRuntime({
  module: script,
  argsForKey: () => [],
  expose: ({ key }) => (typeOf(key).is<string>(), functions),
});
await createWorker({
  script,
  expose: ({ key }) => (typeOf(key).is<string | undefined>(), functions),
});
// @ts-expect-error no object
await createWorker({ script, expose: 'size' });

for (const host of [getHost<typeof functions>(), getHost<typeof forKey>()]) {
  typeOf(host.size('a')).is<Promise<number>>();
  typeOf(host.load(1)).is<Promise<{ id: number; fresh: boolean }>>();
  // @ts-expect-error a wrong argument
  void host.size(1);
  // @ts-expect-error it is not exposed
  void host.remove;
}
typeOf(getHost<typeof forKey>().key()).is<Promise<string>>();
typeOf(getHost().anything(1)).is<Promise<unknown>>();

interface Optional {
  log?(line: string): void;
  toJSON(): string;
}
typeOf(getHost<Optional>().log('a')).is<Promise<void>>();
// @ts-expect-error a proxy has no function of this name
void getHost<Optional>().toJSON;
