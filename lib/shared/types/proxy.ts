import type { ItemOf, MessageDefs, OutputFields, PayloadOf, ResultOf } from './messages';

/** Infers the contract from a module's type: `ExportsOf<typeof import('./images.js')>`. */
export type ExportsOf<Module> = FunctionsOf<Resolved<Module>> &
  (Module extends { default: infer Default }
    ? MethodsOf<Resolved<Default>, keyof FunctionsOf<Module>>
    : unknown);

export type Resolved<Value> = Value extends Promise<infer Promised> ? Promised : Value;

/** Those of a default export, unless a named export has taken the name. */
export type MethodsOf<Default, Taken extends PropertyKey> = unknown extends Default
  ? unknown
  : [Default] extends [object]
    ? Omit<FunctionsOf<Default>, Taken>
    : unknown;

export type FunctionsOf<Module> = {
  // Mapped over plain `keyof`, a property keeps its link to the export, and TypeScript 5.9 writes the
  // export's own type in its place when it emits declarations.
  [
    Name in Extract<keyof Module, PropertyKey> as Module[Name] extends AnyFunction ? Name : never
  ]: ExportOf<Module[Name]>;
} & (Module extends AnyFunction ? { default: ExportOf<Module> } : unknown);

export type AnyFunction = (...args: never[]) => unknown;

export type ExportOf<Exported> = Exported extends (...args: infer Args) => infer Returned
  ? { payload: Args; spread: true } & OutputFields<Awaited<Returned>>
  : never;

/** A proxy has no function of these names. */
export type Reserved = 'then' | 'toJSON' | symbol;

/** What `proxy()` returns. */
export type ProxyOf<M = MessageDefs> = string extends keyof M
  ? Record<string, (...args: unknown[]) => Promise<unknown> & AsyncIterableIterator<unknown>>
  : {
      readonly [Type in Exclude<keyof M, Reserved>]: (
        ...args: ArgumentsOf<M, Type>
      ) => M[Type] extends { item: unknown }
        ? AsyncIterableIterator<ItemOf<M, Type>>
        : Promise<ResultOf<M, Type>>;
    };

export type ArgumentsOf<M, Type extends keyof M> = M[Type] extends {
  spread: true;
  payload: infer Args extends unknown[];
}
  ? Args
  : undefined extends PayloadOf<M, Type>
    ? [payload?: PayloadOf<M, Type>]
    : [payload: PayloadOf<M, Type>];

/** What `getHost()` returns. `Exposed` is the type of the option `expose`, in either form. */
export type HostFunctions<Exposed> = Exposed extends (about: never) => infer Made
  ? AsyncFunctions<Made>
  : AsyncFunctions<Exposed>;

export type AsyncFunctions<Functions> = {
  // Not over plain `keyof`, for the same reason as in `ExportsOf`.
  readonly [Name in Exclude<keyof Functions, Reserved>]: NonNullable<Functions[Name]> extends (
    ...args: infer Args
  ) => infer Returned
    ? (...args: Args) => Promise<Awaited<Returned>>
    : never;
};
