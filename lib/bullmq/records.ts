// The three fields that the adapter adds to a job's hash in Redis, and which go when the job goes,
// and the receipt of an add, which can outlive its job.
// Every script here may run twice: a Redis client sends again what a broken connection left open.

import type { IRedisClient } from 'bullmq';

import type { Connected } from './connection';

type Field = string | null;

/** Only a sender that dies in the middle of an add leaves its receipt for this long. */
const RECEIPT_KEPT_MS = 30 * 24 * 3_600_000;

/**
 * The options that make BullMQ store a receipt along with the job, and ignore the same add while
 * the receipt is there. The job's own key is not enough: it goes after `keepResultsMs`.
 */
export function receiptFor(id: string): { id: string; ttl: number } {
  return { id: id.replaceAll('-', ''), ttl: RECEIPT_KEPT_MS };
}

const receiptKey = (id: string): string => `de:${receiptFor(id).id}`;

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
  sturdyReleaseAll: `
    for _, id in ipairs(ARGV) do
      local job = KEYS[1] .. id
      if redis.call('EXISTS', job) == 1 then redis.call('HSET', job, 'sturdyReleased', 1) end
    end`,
  sturdyWasAdded: `return redis.call('EXISTS', KEYS[1] .. ARGV[1], KEYS[1] .. ARGV[2])`,
  sturdyDropReceipts: `for _, key in ipairs(ARGV) do redis.call('DEL', KEYS[1] .. key) end`,
};

export class Records {
  readonly #link: Connected;
  readonly #redis: IRedisClient;

  private constructor(link: Connected, redis: IRedisClient) {
    this.#link = link;
    this.#redis = redis;
    for (const [name, lua] of Object.entries(SCRIPTS))
      redis.defineCommand(name, { numberOfKeys: 1, lua });
  }

  static async of(link: Connected): Promise<Records> {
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

  async wasAdded(id: string): Promise<boolean> {
    return (await this.#run('sturdyWasAdded', '', [id, receiptKey(id)])) !== 0;
  }

  /** For adds that have been answered, and so will not be sent again. */
  dropReceipts(ids: string[]): Promise<void> {
    return this.#run('sturdyDropReceipts', '', ids.map(receiptKey));
  }

  /** The sender has no more use for these jobs. */
  release(ids: string[]): Promise<void> {
    return this.#run('sturdyReleaseAll', '', ids);
  }

  async isReleased(id: string): Promise<boolean> {
    return (await this.#run('sturdyIsReleased', id)) === 1;
  }

  /**
   * Returns a test of whether Redis has sent anything since the test was last made. A command may
   * wait long behind others, or for a large answer, while Redis is anything but silent.
   */
  listen(): () => boolean {
    const client = this.#redis as { status?: string; stream?: { bytesRead: number } };
    let [socket, bytes] = [client.stream, client.stream?.bytesRead];
    return () => {
      const [socketBefore, bytesBefore] = [socket, bytes];
      [socket, bytes] = [client.stream, client.stream?.bytesRead];
      // A handshake brings no command closer to its answer.
      return client.status === 'ready' && socket === socketBefore && bytes !== bytesBefore;
    };
  }

  #run<T>(script: keyof typeof SCRIPTS, id: string, args: string[] = []): Promise<T> {
    return this.#redis.runCommand(script, [this.#link.toKey(id), ...args]) as Promise<T>;
  }
}
