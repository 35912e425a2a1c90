// The reference is complete: every public name in the declarations has its place in the manual.
//
// A function, option, member, event or error code needs a heading. A type needs a mention, and a
// field of a plain record needs a mention under that record's heading.

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';

import { packageRoot } from './support/index.mjs';
import { parsePage, read, skip } from './support/pages.mjs';

const ts = skip || createRequire(import.meta.url)('typescript');

const API = 'docs/api.md';

/** What the headings call each type. A member that a type shares may be under a later prefix. */
const PREFIXES = {
  WorkerOptions: ['options'],
  PoolOptions: ['poolOptions', 'options'],
  RuntimeOptions: ['runtimeOptions', 'options'],
  RestartOptions: ['options.restart'],
  TimeoutConfig: ['options.timeout'],
  ShutdownStrategy: ['options.unexpectedShutdown'],
  SendOptions: ['sendOptions'],
  PoolSendOptions: ['sendOptions'],
  StreamOptions: ['streamOptions', 'sendOptions'],
  PoolStreamOptions: ['streamOptions', 'sendOptions'],
  MapOptions: ['mapOptions'],
  CloseOnSignalsOptions: ['signalOptions'],
  WorkerServerOptions: ['serverOptions'],
  WorkerClient: ['worker'],
  WorkerPool: ['pool', 'worker'],
  WorkerRuntime: ['runtime', 'worker'],
  WorkerLease: ['lease', 'worker'],
  WorkerServer: ['server'],
  HandlerContext: ['context'],
  Serializer: ['serializer'],
  JsonSerializer: ['serializer'],
};

/** These exist only for isolated-workers, so the migration page has them instead. */
const MIGRATION_NAMES = ['error.attempt', 'serverOptions.driver', 'options.timeout.SERVER_CONNECT'];

/** These may be objects, but each is one value, whose fields are no options or members. */
const WHOLE_VALUES = ['driver', 'reason'];

/** Returns the exports of a declaration file, with the means to look into their types. */
function load(path, text = read(path)) {
  const fileName = join(packageRoot, path).replaceAll('\\', '/');
  // Without Node's types, the members of EventEmitter stay out, and loading is quick.
  const options = {
    strict: true,
    types: [],
    lib: ['lib.es2022.d.ts', 'lib.esnext.disposable.d.ts'],
  };
  const disk = ts.createCompilerHost(options);
  const program = ts.createProgram(
    [fileName],
    { ...options, noResolve: true },
    {
      ...disk,
      getSourceFile: (name, how) =>
        name === fileName ? ts.createSourceFile(name, text, how) : disk.getSourceFile(name, how),
    },
  );
  const checker = program.getTypeChecker();
  const file = program.getSourceFile(fileName);
  const isOurs = ({ declarations }) =>
    !declarations?.length || declarations.some((node) => node.getSourceFile() === file);
  const variantsOf = (type) => (type.isUnion() ? type.types : [type]);
  const membersOf = (type) =>
    variantsOf(type)
      .filter(({ flags }) => flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))
      .flatMap((variant) => checker.getPropertiesOfType(variant))
      .filter(isOurs)
      .map((symbol) => ({
        name: checker.symbolToString(symbol),
        type: checker.getTypeOfSymbol(symbol),
      }));
  return {
    exports: checker.getExportsOfModule(checker.getSymbolAtLocation(file)).map((symbol) => ({
      name: symbol.name,
      isValue: Boolean(symbol.flags & ts.SymbolFlags.Value),
      hasMembers: Boolean(symbol.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.Class)),
      type: checker.getDeclaredTypeOfSymbol(symbol),
    })),
    membersOf,
    /** The fields of an object type that is written in place, as `size` has. */
    nestedIn: (type) =>
      variantsOf(type)
        .filter(({ symbol }) => symbol?.declarations?.some(ts.isTypeLiteralNode))
        .flatMap(membersOf),
    optionsOf: (method) =>
      method
        .getCallSignatures()
        .flatMap(({ parameters }) => parameters.filter(({ name }) => name === 'options'))
        .flatMap((parameter) => membersOf(checker.getTypeOfSymbol(parameter))),
  };
}

/** Maps each heading, without its parameters, to the code that is mentioned below it. */
function sectionsOf({ nodes }) {
  const sections = new Map();
  let mentions = new Set();
  for (const node of nodes) {
    if (node.type === 'heading') {
      const title = node.children.map(({ value }) => value).join('');
      mentions = new Set();
      sections.set(title.replace(/\(.*/, ''), mentions);
    } else if (node.type === 'inlineCode') mentions.add(node.value.replace(/[<(:].*/, ''));
  }
  return sections;
}

const pathOf = (prefix, name) => (name.startsWith('[') ? prefix + name : `${prefix}.${name}`);

function missingFromReference({ exports, membersOf, nestedIn, optionsOf }, page) {
  const sections = sectionsOf(page);
  const mentioned = new Set([...sections.values()].flatMap((mentions) => [...mentions]));
  const missing = new Set();

  function needHeading(...titles) {
    if (MIGRATION_NAMES.includes(titles[0])) return;
    if (!titles.some((title) => sections.has(title))) missing.add(titles[0]);
  }

  function needMembers(prefixes, members) {
    for (const { name, type } of members) {
      const paths = prefixes.map((prefix) => pathOf(prefix, name));
      needHeading(...paths);
      if (!WHOLE_VALUES.includes(name)) needMembers(paths, nestedIn(type));
      for (const option of optionsOf(type)) {
        const owners = [`${name}Options`, 'sendOptions', 'streamOptions'];
        needHeading(...owners.map((owner) => pathOf(owner, option.name)));
      }
    }
  }

  for (const { name, type, isValue, hasMembers } of exports) {
    if (isValue) needHeading(name);
    else if (!sections.has(name) && !mentioned.has(name)) missing.add(name);

    if (name in PREFIXES) needMembers(PREFIXES[name], membersOf(type));
    else if (name.endsWith('Error')) needMembers(['error'], membersOf(type));
    else if (name === 'WorkerErrorCode') for (const code of type.types) needHeading(code.value);
    else if (name === 'WorkerEvents') {
      for (const event of membersOf(type)) needHeading(`Event '${event.name}'`);
    } else if (hasMembers) {
      for (const field of membersOf(type))
        if (!sections.get(name)?.has(field.name)) missing.add(pathOf(name, field.name));
    }
  }
  return [...missing].sort();
}

function unmentioned({ exports, membersOf }, text) {
  const words = new Set(text.match(/\w+/g));
  const names = exports.flatMap(({ name, type, isValue }) =>
    isValue ? [name] : membersOf(type).map((member) => member.name),
  );
  // The pages speak of `await using`, and not of the symbol behind it.
  return [...new Set(names)].filter((name) => !name.startsWith('[') && !words.has(name));
}

test('the reference has every name of index.d.ts', { skip }, async () => {
  assert.deepEqual(missingFromReference(load('index.d.ts'), await parsePage(API)), []);
});

test('a name that the reference lacks is reported', { skip }, async () => {
  const additions = [
    ['export {};', 'export declare function create(): void; export type Novel = 1; export {};'],
    ['failFast?:', 'fresh?: boolean; failFast?:'],
    ['memoryMb?:', 'ageMs?: number; memoryMb?:'],
    ['"WORKER_STARTUP" |', '"WORKER_IDLE" | "WORKER_STARTUP" |'],
    ['drain?:', 'force?: boolean; drain?:'],
    ['evict(key', 'pause(): void; evict(key'],
    ['interface WorkerEvents {', 'interface WorkerEvents { idle: [];'],
    ['WorkerErrorCode =', 'WorkerErrorCode = "ERR_WORKER_NEW" |'],
    ['readonly timeoutMs:', 'readonly lateMs: number; readonly timeoutMs:'],
    ['p50:', 'p10: number; p50:'],
  ];
  let text = read('index.d.ts');
  for (const [before, after] of additions) text = text.replace(before, after);

  assert.deepEqual(missingFromReference(load('index.d.ts', text), await parsePage(API)), [
    'ERR_WORKER_NEW',
    "Event 'idle'",
    'Novel',
    'Percentiles.p10',
    'closeOptions.force',
    'create',
    'error.lateMs',
    'options.recycleAfter.ageMs',
    'options.timeout.WORKER_IDLE',
    'poolOptions.fresh',
    'poolOptions.recycleAfter.ageMs',
    'runtime.pause',
    'runtimeOptions.recycleAfter.ageMs',
  ]);
});

test('the migration page has the names kept for isolated-workers', { skip }, () => {
  const text = read('docs/migrating.md');
  const drivers = load('dist/drivers.d.ts').exports.map(({ name }) => name);
  const missing = [...MIGRATION_NAMES, ...drivers].filter((name) => !text.includes(`\`${name}\``));
  assert.deepEqual(missing, []);
});

test('the BullMQ page mentions every function, option and member', { skip }, () => {
  const declarations = load('dist/bullmq.d.ts');
  const text = read('docs/bullmq.md');
  assert.deepEqual(unmentioned(declarations, text), []);
  assert.deepEqual(unmentioned(declarations, text.replaceAll('keepResultsMs', '')), [
    'keepResultsMs',
  ]);
});
