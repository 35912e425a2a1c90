import type { DefineMessages } from 'sturdy-workers';

export type Messages = DefineMessages<{
  thumbnail: { payload: { file: string }; result: Buffer };
  charge: { payload: { cents: number }; result: { receipt: string } };
  ping: { payload: void; result: 'pong' };
  log: { payload: string };
  lines: { payload: { file: string }; item: string };
  ticks: { payload: void; item: number };
  migrate: { payload: number; result: number; progress: number; checkpoint: { row: number } };
}>;

export const script = 'worker.js';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<T>()` compiles only if the type is exactly `T`, so `any` does not pass. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(
    ...mismatch: Same<Actual, Expected> extends true ? [] : [wrong: never, actual: Actual]
  ): void;
};

declare const untyped: ReturnType<typeof JSON.parse>;
// @ts-expect-error any is not a string
typeOf(untyped).is<string>();
// @ts-expect-error any is not unknown
typeOf(untyped).is<unknown>();
// @ts-expect-error a narrower type is not the same
typeOf(script.length).is<number | string>();
