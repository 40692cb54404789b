/** The `attributes` and `excludedAttributes` parameters (RFC 7644 section 3.9). */
import { LIMITS } from "./limits.ts";
import { type Attribute, type Complex, type ResourceType, resolve, type Value } from "./schema.ts";
import { assign, invalidValue, listOf } from "./values.ts";

type Paths = Attribute[][];

export interface Projection {
  /** Null asks for everything. */
  only: Paths | null;
  except: Paths;
}

/** Each is a list with commas between the names. Unknown names are ignored. */
export function readProjection(type: ResourceType, attributes = "", excludedAttributes = ""): Projection {
  const read = (parameter: string, list: string): Paths => {
    if (list.length > LIMITS.filter) throw invalidValue(parameter, `have at most ${LIMITS.filter} characters`);
    const names = new Set(list.split(",").map((name) => name.trim()));
    return [...names].map((name) => resolve(type, name)).filter((path) => path !== null);
  };
  return {
    only: attributes.trim() ? read("attributes", attributes) : null,
    except: read("excludedAttributes", excludedAttributes),
  };
}

/** Whether any of a top-level attribute is returned, so that a list that is not wanted is never loaded. */
export function returns(projection: Projection, name: string): boolean {
  return within(projection, name) !== null;
}

export function project(attributes: readonly Attribute[], resource: Complex, projection: Projection): Complex {
  const shown: Complex = {};
  for (const attribute of attributes) {
    const value = resource[attribute.name];
    const inner = attribute.returned === "always" ? { only: null, except: [] } : within(projection, attribute.name);
    if (value !== undefined && inner) assign(shown, attribute, narrow(attribute, value, inner));
  }
  return shown;
}

function narrow(attribute: Attribute, value: Value, projection: Projection): Value | undefined {
  if (!attribute.subAttributes || (!projection.only && projection.except.length === 0)) return value;
  if (Array.isArray(value)) return value.flatMap((element) => listOf(narrow(attribute, element, projection)));
  const shown = project(attribute.subAttributes, value as Complex, projection);
  return Object.keys(shown).length > 0 ? shown : undefined;
}

/** The projection inside one attribute, or null if none of it is returned. */
function within({ only, except }: Projection, name: string): Projection | null {
  const below = (paths: Paths): Paths => paths.filter(([first]) => first?.name === name).map((path) => path.slice(1));
  const isWhole = (path: Attribute[]): boolean => path.length === 0;
  const [wanted, unwanted] = [only && below(only), below(except)];
  if (wanted?.length === 0 || unwanted.some(isWhole)) return null;
  return { only: wanted?.some(isWhole) ? null : wanted, except: unwanted };
}
