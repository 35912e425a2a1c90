/** @type {import('../loader.mjs').Plugin} */
export default async function counter(text, store) {
  const words = Number((await store.get('words')) ?? 0) + text.split(' ').length;
  await store.set('words', words);
  return `${words} words so far`;
}
