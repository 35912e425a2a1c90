// The `wrap` option: functions around each handler.

import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';

import type { HandlerContext, Message } from '../shared/types/messages';
import { callable, oneOrListOf } from '../shared/util/validate';
import { enterContext } from './current-context';

export type Wrapper = (message: Message, context: HandlerContext, next: () => unknown) => unknown;

export const checkWrap = oneOrListOf(callable<Wrapper>());

/** The first is the outermost. */
export function runWrapped(
  wrappers: Wrapper[],
  message: Message,
  context: HandlerContext,
  handle: () => unknown,
): unknown {
  let tied: unknown;
  const tie = (value: unknown): unknown => {
    // A generator that a wrapper only passes on keeps the context of the inner one.
    if (value !== tied && types.isGeneratorObject(value)) {
      tied = value;
      tieToContext(value, context);
    }
    return value;
  };
  const from = (index: number): unknown => {
    const returned =
      index === wrappers.length
        ? handle()
        : wrappers[index](message, context, () => from(index + 1));
    // A promise of another class would lose its own methods in `then`.
    if (types.isPromise(returned) && Object.getPrototypeOf(returned) === Promise.prototype)
      return returned.then(tie);
    return tie(returned);
  };
  return from(0);
}

/**
 * A generator's code runs in the context of whoever asks for its next item, which may be a wrapper.
 * This ties it to the present async context and to its call.
 */
function tieToContext(generator: object, context: HandlerContext): void {
  const scope = new AsyncResource('SturdyWorkersHandler');
  const methods = Object.getPrototypeOf(generator) as Generator;
  for (const name of ['next', 'return', 'throw'] as const) {
    const resume = (argument: unknown): unknown => {
      const outer = enterContext(context);
      try {
        return scope.runInAsyncScope(methods[name], generator, argument);
      } finally {
        enterContext(outer);
      }
    };
    Reflect.defineProperty(generator, name, { value: resume, configurable: true, writable: true });
  }
}
