// The root of the small bundle that `import` and `require` of the package load.

export { loadHost } from './handles/api';
export * as api from './index';
export { singletons } from './shared/singletons';
