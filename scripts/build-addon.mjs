import { copyFileSync, existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';

import { root, run } from './run.mjs';

export function hostPlatform() {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === 'win32') return `${base}-msvc`;
  if (process.platform !== 'linux') return base;
  return `${base}-${process.report.getReport().header.glibcVersionRuntime ? 'gnu' : 'musl'}`;
}

/** Makes the release build of the core for this machine, and puts it in dist/. */
export function buildAddon() {
  const platform = hostPlatform();
  const env = { ...process.env };
  // Rust links musl statically by default, which a shared library cannot do.
  if (platform.endsWith('musl'))
    env.RUSTFLAGS = `${env.RUSTFLAGS ?? ''} -C target-feature=-crt-static`;
  // Rust's strip can misalign a library's string table, and macOS 27 then refuses to load it.
  if (platform.startsWith('darwin')) env.CARGO_PROFILE_RELEASE_STRIP = 'none';
  const args = ['build', '--release', '--locked', '--message-format=json-render-diagnostics'];
  const { stdout } = run('cargo', args, {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    maxBuffer: 2 ** 28,
  });
  const messages = String(stdout)
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const built = messages.findLast((message) => message.target?.kind.includes('cdylib'));
  const library = built.filenames.find((name) => /\.(so|dylib|dll)$/.test(name));

  const addon = join(root, `dist/sturdy-workers.${platform}.node`);
  if (existsSync(addon) && readFileSync(addon).equals(readFileSync(library))) return;
  // Overwriting in place would crash every process that has the old file loaded.
  copyFileSync(library, `${addon}.${process.pid}`);
  renameSync(`${addon}.${process.pid}`, addon);
}
