// Type-checks and lints the core for macOS and Windows, on Debian 12. Nothing is linked or run.

import { crossCargo, needDebianPackages, RUST_PACKAGES } from './cross.mjs';

needDebianPackages([...RUST_PACKAGES, 'rust-web-clippy']);
crossCargo('clippy', ['aarch64-apple-darwin', 'x86_64-pc-windows-msvc'], {
  flags: ['--', '-D', 'warnings'],
});
