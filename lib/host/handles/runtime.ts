// `createRuntime`: one worker per key. The core knows a key only as the number of its group.

import { checking } from '../../shared/calls/callers';
import type { RuntimeSnapshot, StackSample } from '../../shared/types/events';
import { listOf, systemText, text } from '../../shared/util/validate';
import type { EngineClient } from '../engine/engine-client';
import { UNKNOWN_NAMES } from '../calls/served-names';
import type { GroupClient } from '../engine/group-client';
import { notActive } from '../failures/rejections';
import type { Launched } from '../launch/launcher';
import { Handle } from './handle';
import { acquire } from './lease';
import type { Target } from './sender';

const checkArgs = listOf(systemText);

const asKey = (key: unknown): string => text(key, 'The key');
const checkKey = (key: unknown): string => checking(() => asKey(key));

class Runtime extends Handle {
  /** Each key's latest group. */
  readonly #groups = new Map<string, GroupClient>();

  send(key: string, type: string, payload?: unknown, options?: unknown): Promise<unknown> {
    return this.sender.send(this.#target(key), type, payload, options);
  }

  stream(
    key: string,
    type: string,
    payload?: unknown,
    options?: unknown,
  ): AsyncIterableIterator<unknown> {
    return this.sender.stream(this.#target(key), type, payload, options);
  }

  proxy(key: string, options?: unknown): object {
    return this.sender.proxy(this.#target(checkKey(key)), options);
  }

  map(
    key: string,
    type: string,
    items: unknown,
    options?: unknown,
  ): AsyncIterableIterator<unknown> {
    return this.sender.map(this.#target(key), type, items, options);
  }

  acquire(key: string, options?: unknown): Promise<object> {
    return acquire(this.sender, this.engine.settings, options, (place) => {
      this.#withGroup(key, (group) => group.calls.acquire(place));
    });
  }

  async start(key: string): Promise<void> {
    checking(() => this.assertOpen());
    await checking(() => this.#withGroup(key, (group) => group.start()));
  }

  async evict(key: string): Promise<void> {
    const group = this.#groups.get(checkKey(key));
    if (!group) return;
    await group.close('now');
    await this.sender.replies?.rejectRest(group.calls);
  }

  async drain(key: string): Promise<void> {
    checking(() => this.assertOpen());
    if (this.has(checkKey(key)) || this.#groups.get(key)?.view.status().state === 'failed') {
      await this.#groups.get(key)?.replaceWorkers('reload');
    }
  }

  shutdown(options?: unknown): Promise<void> {
    return this.close(options);
  }

  has(key: string): boolean {
    const state = this.#groups.get(key)?.view.status().state;
    return state === 'ready' || state === 'starting' || state === 'crashed';
  }

  keys(): string[] {
    return [...this.#groups.keys()].filter((key) => this.has(key));
  }

  needsDrain(key: string): boolean {
    return this.#groups.get(key)?.needsDrain ?? false;
  }

  pid(key: string): number | null {
    return this.#groups.get(key)?.view.status().pid ?? null;
  }

  stderrTail(key: string): string {
    return this.#groups.get(key)?.view.stderrTail() ?? '';
  }

  snapshot(): RuntimeSnapshot {
    const workers = [...this.#groups].flatMap(([key, group]) => {
      const snapshot = group.view.snapshot();
      return snapshot ? { key, ...snapshot } : [];
    });
    const sum = (field: 'inFlight' | 'queued'): number =>
      workers.reduce((total, worker) => total + worker[field], 0);
    return { name: this.name, inFlight: sum('inFlight'), queued: sum('queued'), workers };
  }

  async stacks(key: string): Promise<StackSample[]> {
    return (await this.#groups.get(checkKey(key))?.stacks()) ?? [];
  }

  #target(key: string): Target {
    return {
      assertOpen: () => this.assertTakesCall(),
      needsDrain: () => this.needsDrain(key),
      served: () => this.#groups.get(key)?.calls.served ?? UNKNOWN_NAMES,
      reserve: (call, bytes, parent) => {
        this.#withGroup(key, (group) => group.calls.reserve(call, bytes, parent));
      },
      submit: (call, writer) => {
        // A call that was reserved stays with its group, even if the key has a newer one by now.
        if (call.group) call.group.submit(call, writer);
        else this.#withGroup(key, (group) => group.calls.submit(call, writer));
      },
    };
  }

  /** `attempt` gives a falsy result if the group is closing, which the core may decide at any moment. */
  #withGroup<T>(key: string, attempt: (group: GroupClient) => T): NonNullable<T> {
    const known = this.#groups.get(asKey(key));
    let result = known ? attempt(known) : undefined;
    if (!result) result = attempt(this.#open(key, known));
    if (!result) throw notActive();
    return result;
  }

  #open(key: string, predecessor: GroupClient | undefined): GroupClient {
    this.assertTakesCall();
    const { argsForKey = () => [] } = this.engine.settings;
    const args = checkArgs(argsForKey(key), `argsForKey(${JSON.stringify(key)})`);
    const launches = this.engine.launches.ofKey(key);
    const exposed = this.engine.settings.expose?.({ key });
    // A group's promises would otherwise keep the async context of the key's first call alive.
    return this.engine.inOwnContext(() => this.#add(key, { args, launches, exposed }, predecessor));
  }

  #add(
    key: string,
    terms: Parameters<EngineClient['open']>[0],
    predecessor: GroupClient | undefined,
  ): GroupClient {
    const group = this.engine.open(
      terms,
      (name, ...rest) => this.announce(key, name, rest),
      predecessor,
    );
    this.#groups.set(key, group);
    void group.closed.then(() => {
      if (this.#groups.get(key) === group) this.#groups.delete(key);
    });
    return group;
  }
}

export function openRuntime(launched: Launched): Handle {
  return new Runtime(launched);
}
