/** One message type. A streaming handler has `item` in place of `result`. */
export interface MessageDefinition {
  /** Left out, the message is sent without one. */
  payload?: unknown;
  result?: unknown;
  item?: unknown;
  /** What the handler passes to `context.progress`. */
  progress?: unknown;
  /** What the handler passes to `context.checkpoint`. */
  checkpoint?: unknown;
  /** A chunk of `context.input`. */
  input?: unknown;
  /** The payload is a list of arguments, as for a plain module. */
  spread?: true;
}

export type Contract<M> = { [Type in keyof M]: MessageDefinition };

/** A misspelt `result` would otherwise just mean that there is none. */
export type NoUnknownFields<M> = {
  [Type in keyof M]: { [Field in Exclude<keyof M[Type], keyof MessageDefinition>]: never };
};

/** The contract between a host and its worker, by message type. */
export type DefineMessages<M extends Contract<M> & NoUnknownFields<M>> = M;

/** The contract when none is given: any type, with unknown values. */
export type MessageDefs = Record<string, MessageDefinition>;

/** Keeps TypeScript from guessing a contract from one argument. */
export type Given<T> = [T][T extends unknown ? 0 : never];

/** Roundabout, so that TypeScript lets a worker stand in for one with a wider contract. */
export type FieldOf<Definition, Name extends string, Otherwise> = [
  keyof Definition & Name,
] extends [never]
  ? Otherwise
  : (Definition & Record<Name, unknown>)[Name];
export type PayloadOf<M, Type extends keyof M> = FieldOf<M[Type], 'payload', void>;
export type ResultOf<M, Type extends keyof M> = FieldOf<M[Type], 'result', void>;
export type InputOf<M, Type extends keyof M> = FieldOf<M[Type], 'input', unknown>;
export type ItemOf<M, Type extends keyof M> = FieldOf<M[Type], 'item', never>;

/** The message types for `stream`. */
export type StreamType<M> = {
  [Type in keyof M]: 'item' extends keyof M[Type] ? Type : never;
}[keyof M];
/** The message types for `send`. */
export type CallType<M> = {
  [Type in keyof M]: M[Type] extends { item: unknown } ? never : Type;
}[keyof M];
/** The message types whose payload may be left out. */
export type BareType<M> = {
  [Type in keyof M]: (M[Type] extends { spread: true } ? [] : undefined) extends PayloadOf<M, Type>
    ? Type
    : never;
}[keyof M];

export interface HandlerContext<Progress = unknown, Checkpoint = unknown, Chunk = unknown> {
  /** 1 on the first try. */
  readonly attempt: number;
  /** Aborted when the call times out or is aborted, or the worker is closed. */
  readonly signal: AbortSignal;
  /** Calls the sender's `onProgress`, if it has one. */
  progress(this: void, value: Progress): void;
  /** Saves state in the host. When this returns, the state survives a crash. */
  checkpoint(this: void, state: Checkpoint): void;
  /** The last checkpoint of an earlier attempt. */
  readonly resumeFrom: Checkpoint | undefined;
  /** The call's `meta`, as middleware left it. */
  readonly meta?: unknown;
  /** The chunks of the call's `input`. It is missing if the call was sent without one. */
  readonly input: AsyncIterableIterator<Chunk>;
  /** The worker's place in its pool. */
  readonly workerIndex?: number;
  /** Has this process replaced. It starts no further call, and those that are running end as usual. */
  retire(this: void): void;
}

/** What a streaming handler returns. */
export type Items<Item> = AsyncIterable<Item> | Generator<Item>;

export type Handlers<M extends Contract<M> = MessageDefs> = {
  [Type in keyof M]: (
    payload: PayloadOf<M, Type>,
    context: HandlerContext<
      FieldOf<M[Type], 'progress', unknown>,
      FieldOf<M[Type], 'checkpoint', unknown>,
      InputOf<M, Type>
    >,
  ) => M[Type] extends { item: infer Item }
    ? Items<Item> | PromiseLike<Items<Item>>
    : ResultOf<M, Type> | PromiseLike<ResultOf<M, Type>>;
};

/** Handlers that declare their own types. */
export type UntypedHandlers = Record<
  string,
  // A method's parameters are compared both ways, which lets each handler narrow them.
  { handle(payload: unknown, context: HandlerContext): unknown }['handle']
>;

export type OutputFields<Returned> = 0 extends 1 & Returned
  ? { result: unknown }
  : [Returned] extends [never]
    ? { result: never }
    : [Returned] extends [Items<infer Item>]
      ? { item: Item }
      : { result: Returned };

export type ContextFields<Context> = [Context] extends [
  HandlerContext<infer Progress, infer Checkpoint, infer Chunk>,
]
  ? { progress: Progress; checkpoint: Checkpoint } & (unknown extends Chunk
      ? unknown
      : { input: Chunk })
  : unknown;

/** Infers the contract from an object of handlers. */
export type MessagesOf<H> = {
  [Type in keyof H]: H[Type] extends (...args: infer Args) => infer Returned
    ? { payload: Args extends [] ? void : Args[0] } & OutputFields<Awaited<Returned>> &
        ContextFields<Args[1]>
    : never;
};

/** What middleware and serializers see. `tx` is the same for a call and its reply. */
export interface Message<Type = string, Payload = unknown> {
  type: Type;
  payload: Payload;
  tx: string;
  /** The call's `meta`. Middleware may set it. */
  meta?: unknown;
}

/** Runs around a handler. `next` calls the handler, or the next in a list, and returns what that does. */
export type Wrap = (message: Message, context: HandlerContext, next: () => unknown) => unknown;

/** Every call and reply of a contract. */
export type AnyMessage<M = MessageDefs> = string extends keyof M
  ? Message
  : {
      [Type in keyof M & string]:
        | Message<Type, PayloadOf<M, Type>>
        | Message<`${Type}Result`, M[Type] extends { item: infer Item } ? Item : ResultOf<M, Type>>
        | Message<`${Type}Error`>;
    }[keyof M & string];

/** May change the message or return a replacement. */
export type Middleware<M = MessageDefs> = {
  // The detour makes TypeScript compare the functions and not their contracts, so that middleware
  // without a contract fits every worker.
  step: (
    message: AnyMessage<M>,
    direction: 'incoming' | 'outgoing',
  ) => Message | void | PromiseLike<Message | void>;
}['step'];

/** Where no contract is named, middleware for any contract fits. */
export type MiddlewareFor<M> = string extends keyof M
  ? { step(...args: Parameters<Middleware>): ReturnType<Middleware> }['step']
  : Middleware<M>;
