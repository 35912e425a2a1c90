/** @param {number[]} values */
export function median(values) {
  const sorted = values.toSorted((some, other) => some - other);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

/** Three significant digits. @param {number} value */
export const rounded = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** @param {number[]} ratios */
export const geometricMean = (ratios) =>
  Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
