import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';

import { App, fromGuide, POINTS_TO_GUIDE } from './app.mjs';

const viteApp = () => new App('vite.config.mjs', 'entry-server.js');
const run = (folder, code) => folder.node('--input-type=module', '--eval', code);

/** Builds the app, deploys it without its sources, and returns what it renders or throws. */
function buildAndRender(app, packages = ['sturdy-workers', '@sturdy-workers']) {
  app.node('node_modules/vite/bin/vite.js', 'build', '--ssr', 'entry-server.js');
  const folders = ['dist', 'workers', ...packages.map((name) => `node_modules/${name}`)];
  return run(
    app.deploy('package.json', ...folders),
    `const rendering = import('./dist/entry-server.js').then(({ render }) => render('one two three'));
    console.log(await rendering.catch((error) => error.message));`,
  );
}

test('the development server runs the recipe, and keeps its pool over a reload', () => {
  const output = run(
    viteApp(),
    `import { createServer } from 'vite';
    const vite = await createServer({ server: { middlewareMode: true, ws: false }, logLevel: 'error' });
    const { render } = await vite.ssrLoadModule('/entry-server.js');
    console.log(await render('one two three'));
    const first = await vite.ssrLoadModule('/pool.js');
    const pool = await first.getPool();
    vite.moduleGraph.invalidateAll();
    const second = await vite.ssrLoadModule('/pool.js');
    console.log('reloaded', first.getPool !== second.getPool, 'kept', pool === (await second.getPool()));
    await vite.close();`,
  );
  assert.equal(output, '<p>3 words</p>\nreloaded true kept true');
});

test('an SSR build runs the recipe', () => {
  assert.equal(buildAndRender(viteApp()), '<p>3 words</p>');
});

test('the recipe holds when every other package is bundled', () => {
  const app = viteApp();
  app.write(
    'vite.config.mjs',
    fromGuide('vite.config.mjs').replace('ssr: {', '$& noExternal: true,'),
  );
  assert.equal(buildAndRender(app), '<p>3 words</p>');
  assert.match(fs.readFileSync(app.path('dist/entry-server.js'), 'utf8'), /from "sturdy-workers"/);
});

test('a script given by URL points to the guide', () => {
  const app = viteApp();
  app.write(
    'pool.js',
    `import { createPool } from 'sturdy-workers';
    export const getPool = () => createPool({ script: new URL('./worker.ts', import.meta.url), size: 1 });`,
  );
  const message = buildAndRender(app);
  assert.match(message, /no such file/);
  assert.match(message, POINTS_TO_GUIDE);
});

test('a build with the package bundled in points to the guide', () => {
  const app = viteApp();
  app.write('vite.config.mjs', 'export default { ssr: { noExternal: true } };');
  const message = buildAndRender(app, []);
  assert.match(message, /probably bundled/);
  assert.match(message, POINTS_TO_GUIDE);
});
