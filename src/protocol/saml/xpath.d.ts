/** The part of xpath that we use. Its own declarations would bring the browser's globals into the Worker's types. */
import type { Element } from "@xmldom/xmldom";

declare const xpath: {
  parse(path: string): { select(options: { node: Element; namespaces: Record<string, string> }): Element[] };
};
export default xpath;
