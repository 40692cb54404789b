/** Case is folded letter for letter. `toLowerCase` alone would also turn the Kelvin sign into a "k". */
export function foldCase(text: string): string {
  return text.replace(/\p{Lu}/gu, (upper) =>
    upper.toLowerCase().toUpperCase() === upper ? upper.toLowerCase() : upper,
  );
}
