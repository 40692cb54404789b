/**
 * The least that a verifier on xmldom can do if it reads only what it digested: the cryptography, and one parse each of
 * the response, its canonical SignedInfo and its canonical assertion. It canonicalizes nothing and checks nothing.
 */
import { DOMParser } from "@xmldom/xmldom";
import { contender } from "./contender.ts";
import { prepareCryptography } from "./cryptography.ts";

export * from "./no-objects.ts";

const parser = new DOMParser({ locator: false, normalizeLineEndings: (source) => source });

export default contender(async (settings) => {
  const cryptography = await prepareCryptography(settings);
  return () => {
    for (const text of settings.parsed) parser.parseFromString(text, "text/xml");
    return cryptography();
  };
});
