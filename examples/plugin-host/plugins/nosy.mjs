// It asks for what the counter has stored, and finds only its own data.

/** @type {import('../loader.mjs').Plugin} */
export default async function nosy(_text, store) {
  const found = await store.get('words');
  await store.set('words', 0);
  return `found ${found}`;
}
