// Packs what a release publishes: a tarball for each platform in npm/, and the main package.
// Usage: node scripts/pack-release.mjs <folder with the addons> <output folder> [--partial]
// --partial is for a local trial: it leaves out platforms whose addon is missing, needs no
// repository, and marks the packages private so that npm refuses to publish them.

import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';

import { buildJavaScript } from './build-js.mjs';
import { root, run } from './run.mjs';

const { values, positionals } = parseArgs({
  options: { partial: { type: 'boolean' } },
  allowPositionals: true,
});
if (positionals.length !== 2) throw new Error('Name the folder of addons and the output folder.');
const [addons, output] = positionals.map((path) => resolve(path));

const readManifest = (folder) => JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8'));

/** The registry refuses provenance unless a package names the repository that built it. */
function repository() {
  const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
  if (server && name) return { type: 'git', url: `git+${server}/${name}.git` };
  throw new Error(
    'A release must name its repository, but GITHUB_SERVER_URL or GITHUB_REPOSITORY is not set. ' +
      'Pack it in the release workflow, or pass --partial for a local trial.',
  );
}

const commonFields = values.partial ? { private: true } : { repository: repository() };

/** Packs a copy, so that the project's own package.json never names unpublished packages. */
function pack(manifest, fill) {
  const stage = join(root, 'target/release-stage');
  fs.rmSync(stage, { recursive: true, force: true });
  fs.mkdirSync(stage, { recursive: true });
  const text = JSON.stringify({ ...manifest, ...commonFields }, null, 2);
  fs.writeFileSync(join(stage, 'package.json'), `${text}\n`);
  fs.copyFileSync(join(root, 'LICENSE'), join(stage, 'LICENSE'));
  fill(stage);
  const env = { ...process.env, npm_config_pack_destination: output };
  run('npm', ['pack', '--loglevel=warn'], { cwd: stage, env });
  fs.rmSync(stage, { recursive: true });
}

const main = readManifest(root);
const platforms = fs
  .readdirSync(join(root, 'npm'))
  .map((name) => ({ ...readManifest(join(root, 'npm', name)), version: main.version }));
const missing = platforms.filter((platform) => !fs.existsSync(join(addons, platform.main)));
if (missing.length === platforms.length || (missing.length > 0 && !values.partial)) {
  throw new Error(`${addons} lacks ${missing.map((platform) => platform.main).join(', ')}`);
}

fs.mkdirSync(output, { recursive: true });
for (const platform of platforms.filter((candidate) => !missing.includes(candidate))) {
  pack(platform, (stage) =>
    fs.copyFileSync(join(addons, platform.main), join(stage, platform.main)),
  );
}

fs.mkdirSync(join(root, 'dist'), { recursive: true });
await buildJavaScript();
const optionalDependencies = Object.fromEntries(
  platforms.map(({ name, version }) => [name, version]),
);
// The scripts need the sources, which are not published.
pack({ ...main, scripts: undefined, devDependencies: undefined, optionalDependencies }, (stage) => {
  const filter = (path) => !path.endsWith('.node');
  for (const name of [...main.files, 'README.md']) {
    fs.cpSync(join(root, name), join(stage, name), { recursive: true, filter });
  }
});
