/**
 * The least that a verifier on xmldom can do: the cryptography, and one parse of the response. It canonicalizes nothing
 * and checks nothing.
 */
import { DOMParser } from "@xmldom/xmldom";
import { contender } from "./contender.ts";
import { prepareCryptography } from "./cryptography.ts";

export * from "./no-objects.ts";

const parser = new DOMParser({ locator: false, normalizeLineEndings: (source) => source });

export default contender(async (settings) => {
  const cryptography = await prepareCryptography(settings);
  return () => {
    parser.parseFromString(settings.parsed, "text/xml");
    return cryptography();
  };
});
