// The three fields that the adapter adds to a job's hash in Redis, and which go when the job goes.
// Every script here may run twice: a Redis client sends again what a broken connection left open.

import type { IRedisClient } from 'bullmq';

import type { Linked } from './link';

type Field = string | null;

const IS_OVER = `
  local function isOver(job)
    local function has(field) return redis.call('HEXISTS', job, field) == 1 end
    return not has('data') or has('sturdyReply') or has('sturdyReleased') or has('finishedOn')
  end`;

const SCRIPTS = {
  sturdyFindOver: `${IS_OVER}
    local over = {}
    for _, id in ipairs(ARGV) do
      if isOver(KEYS[1] .. id) then table.insert(over, id) end
    end
    return over`,
  sturdyReadClaim: `return redis.call('HGET', KEYS[1], 'sturdyClaim')`,
  sturdyClaim: `${IS_OVER}
    if isOver(KEYS[1]) then return 'over' end
    if redis.call('GET', KEYS[1] .. ':lock') ~= ARGV[1] then return 'unlocked' end
    redis.call('HSET', KEYS[1], 'sturdyClaim', ARGV[2])
    return 'stored'`,
  sturdyReply: `${IS_OVER}
    if not isOver(KEYS[1]) then redis.call('HSET', KEYS[1], 'sturdyReply', ARGV[1]) end`,
  sturdyReadEnd: `return redis.call('HMGET', KEYS[1], 'sturdyReply', 'failedReason', 'finishedOn')`,
  sturdyIsReleased: `return redis.call('HEXISTS', KEYS[1], 'sturdyReleased')`,
  sturdyRelease: `
    if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'sturdyReleased', 1) end`,
};

export class Records {
  readonly #link: Linked;
  readonly #redis: IRedisClient;

  private constructor(link: Linked, redis: IRedisClient) {
    this.#link = link;
    this.#redis = redis;
    for (const [name, lua] of Object.entries(SCRIPTS))
      redis.defineCommand(name, { numberOfKeys: 1, lua });
  }

  static async of(link: Linked): Promise<Records> {
    return new Records(link, await link.getBackend().client);
  }

  /** The jobs that need no more work: answered, released, failed or gone. */
  findOver(ids: string[]): Promise<string[]> {
    return this.#run('sturdyFindOver', '', ids);
  }

  readClaim(id: string): Promise<string | null> {
    return this.#run('sturdyReadClaim', id);
  }

  /** Only the holder of BullMQ's lock may claim, so no two hosts count the same attempt. */
  claim(id: string, lockToken: string, claim: string): Promise<'stored' | 'over' | 'unlocked'> {
    return this.#run('sturdyClaim', id, [lockToken, claim]);
  }

  /** The first reply stands. It needs no lock: a result is good even if its host was given up. */
  reply(id: string, reply: string): Promise<void> {
    return this.#run('sturdyReply', id, [reply]);
  }

  readEnd(id: string): Promise<[reply: Field, failedReason: Field, finishedOn: Field]> {
    return this.#run('sturdyReadEnd', id);
  }

  /** The sender has no more use for the job. */
  release(id: string): Promise<void> {
    return this.#run('sturdyRelease', id);
  }

  async isReleased(id: string): Promise<boolean> {
    return (await this.#run('sturdyIsReleased', id)) === 1;
  }

  #run<T>(script: keyof typeof SCRIPTS, id: string, args: string[] = []): Promise<T> {
    return this.#redis.runCommand(script, [this.#link.toKey(id), ...args]) as Promise<T>;
  }
}
