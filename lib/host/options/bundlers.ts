// Recognises what bundlers make of `new URL('./worker.js', import.meta.url)`. None of them builds the
// script: Vite leaves it behind, and Next.js copies it as it would an image.

const GUIDE = 'see docs/frameworks.md in the sturdy-workers repository';
const ADVICE = `Build the script by itself, and pass its path: ${GUIDE}`;

/** Turbopack's copy, which is in `server/assets` with a hash before its extension. */
const COPIED_ASSET = /[\\/]server[\\/]assets[\\/][^\\/]+\.[\w-]{8,}\.[cm]?[jt]sx?$/;

/** Webpack's URL object holds the address at which a browser would fetch the file, or the file itself. */
export function refuseAssetUrl(href: unknown, name: string): void {
  if (typeof href !== 'string' || !/^(\/|data:)|^https?:.*\/_next\/static\//.test(href)) return;
  const shown = href.startsWith('data:') ? 'a data: URL' : `'${href}'`;
  throw new TypeError(
    `${name} must be a path or a file: URL, but is ${shown}, as when a bundler takes the file ` +
      `for an asset. ${ADVICE}`,
  );
}

/** To append to the error for a script that does not exist. */
export const MISSING_SCRIPT_HINT = `. If a framework or bundler built the host, ${GUIDE}`;

/** To append to the error for a script that threw while loading. */
export function copiedScriptHint(script: string): string {
  return COPIED_ASSET.test(script)
    ? `. A bundler seems to have copied the script without compiling it or its imports. ${ADVICE}`
    : '';
}
