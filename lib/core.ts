// The one bundle behind every entry point, so that each class exists once however it is loaded.

export * as api from './index';
export { preload } from './worker/preload';
