import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';

import { App, fromGuide, LOOPBACK, POINTS_TO_GUIDE } from './app.mjs';

const NEXT = 'node_modules/next/dist/bin/next';
const STANDALONE = '.next/standalone';
const WORDS = '/words?text=one+two+three';

/** A route that answers with the error of starting `script`. */
const tryScript = (script) => `export const dynamic = 'force-dynamic';
export async function GET() {
  try {
    const { createWorker } = await import('sturdy-workers');
    await (await createWorker({ script: ${script} })).close();
    return new Response('started');
  } catch (error) {
    return new Response(error.message);
  }
}`;

function nextApp(config) {
  const app = new App('app/words/route.js');
  app.write('own.config.mjs', config);
  // With agentUpgrade, Next.js asks the network for security advisories.
  app.write(
    'next.config.mjs',
    `import config from './own.config.mjs';
    export default { ...config, experimental: { agentUpgrade: false, cpus: 1 } };`,
  );
  app.write('app/by-path/route.js', tryScript("'workers/worker.mjs'"));
  app.write('app/by-url/route.js', tryScript("new URL('./worker.js', import.meta.url)"));
  app.write('app/by-url/worker.js', "import './handlers.js';");
  app.write('app/by-url/handlers.js', "(await import('sturdy-workers')).startWorkerServer({});");
  return app;
}

function assertExplains(message, cause) {
  assert.match(message, cause);
  assert.match(message, POINTS_TO_GUIDE);
}

for (const [bundler, urlError] of Object.entries({
  turbopack: /copied the script without compiling it/,
  webpack: /a bundler takes the file for an asset/,
})) {
  describe(`Next.js with ${bundler}`, () => {
    let app;
    before(() => {
      app = nextApp(fromGuide('next.config.mjs'));
      app.node(NEXT, 'build', `--${bundler}`);
    });
    const start = (t, folder) => folder.serve(t, NEXT, 'start', '--hostname', LOOPBACK);

    test('next start runs the recipe', async (t) => {
      const get = await start(t, app);
      assert.equal(await get(WORDS), '3 words');
    });

    test('standalone output runs it away from the app, started from another folder', async (t) => {
      const get = await app.deploy(STANDALONE).serve(t, `${STANDALONE}/server.js`);
      assert.equal(await get(WORDS), '3 words');
    });

    // Webpack's development server always asks the registry for the newest version of Next.js.
    if (bundler === 'turbopack') {
      test('next dev runs it', async (t) => {
        const fresh = nextApp(fromGuide('next.config.mjs'));
        const get = await fresh.serve(t, NEXT, 'dev', '--hostname', LOOPBACK);
        assert.equal(await get(WORDS), '3 words');
        assertExplains(await get('/by-url'), urlError);
      });
    }

    test('a script given by URL points to the guide', async (t) => {
      const get = await start(t, app);
      assertExplains(await get('/by-url'), urlError);
    });

    for (const [missing, cause] of Object.entries({
      workers: /no such file/,
      'node_modules/@sturdy-workers': /needs the package '@sturdy-workers\//,
      'node_modules/sturdy-workers/dist/sturdy-preload.cjs': /cannot find its own files/,
    })) {
      test(`standalone output without ${missing} points to the guide`, async (t) => {
        const deployed = app.deploy(STANDALONE);
        deployed.remove(`${STANDALONE}/${missing}`);
        const get = await deployed.serve(t, `${STANDALONE}/server.js`);
        assertExplains(await get('/by-path'), cause);
      });
    }

    test('with no configuration, the error points to the guide', async (t) => {
      const bare = nextApp('export default {};');
      bare.remove('app/words');
      bare.node(NEXT, 'build', `--${bundler}`);
      const get = await start(t, bare);
      assert.match(await get('/by-url'), POINTS_TO_GUIDE);
    });
  });
}
