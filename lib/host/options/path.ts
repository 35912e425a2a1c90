// The options that name a file or a folder, by a path or a file: URL.

import { fileURLToPath } from 'node:url';

import { systemText, wrong } from '../../shared/util/validate';
import { refuseAssetUrl } from './bundlers';

export function checkPath(value: unknown, name: string): string {
  const text = typeof value === 'object' ? (value as URL | null)?.href : value;
  if (typeof text === 'string' && text.startsWith('file:'))
    return systemText(fileURLToPath(text), name);
  if (typeof value !== 'string' || value === '' || /^[a-z][a-z+.-]+:\/\//i.test(value)) {
    if (/^options\.(script|module)$/.test(name)) refuseAssetUrl(text, name);
    throw wrong(name, 'a path or a file: URL', text ?? value);
  }
  return systemText(value, name);
}
