/** @type {import('../loader.mjs').Plugin} */
export default async function flaky(text, store) {
  const last = await store.get('last');
  await store.set('last', text);
  if (last === undefined) process.exit(1);
  return `before that came '${last}'`;
}
