/** Parses filters (RFC 7644 section 3.4.2.2) and PATCH paths (section 3.5.2) in one pass, with no backtracking. */
import { quote } from "../../base/diagnosis.ts";
import { LIMITS, ScimError } from "./errors.ts";
import { readBoolean } from "./resources.ts";
import { type Attribute, named, type ResourceType, resolve, resolveBelow } from "./schema.ts";

const OPERATORS = ["eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"] as const;
export type Operator = (typeof OPERATORS)[number];

export type Comparison = { op: Operator; path: Attribute[]; value: string | boolean };
export type Filter =
  | Comparison
  | { op: "pr"; path: Attribute[] }
  | { op: "and" | "or"; filters: Filter[] }
  | { op: "not"; filter: Filter }
  /** `emails[type eq "work"]`: one and the same element satisfies the whole inner filter. */
  | { op: "some"; path: Attribute[]; filter: Filter };

/** Where a PATCH operation aims. The filter picks among the values of the path's multi-valued attribute. */
export interface Target {
  path: Attribute[];
  filter?: Filter;
}

/** A string, a bracket or a word. The last alternative is the quote of a string that never closes. */
const TOKEN = /"(?:[^"\\]|\\.)*"|[()[\]]|[^\s()[\]"]+|"/gs;
const ATTRIBUTE_PATH = /^[a-z][\w$:./-]*$/i;

type Scope = (name: string) => Attribute[] | null;

export function parseFilter(type: ResourceType, text: string): Filter {
  const parser = new Parser(text, "invalidFilter");
  const filter = parser.or((name) => resolve(type, name), 0);
  parser.expect(undefined);
  return filter;
}

/** Null when the path is well formed but names an attribute that we do not keep. */
export function parseTarget(type: ResourceType, text: string): Target | null {
  const parser = new Parser(text, "invalidPath");
  const name = parser.next();
  if (!ATTRIBUTE_PATH.test(name)) throw parser.error(`${quote(name)} is not the name of an attribute`);
  const path = resolve(type, name);
  if (!path && (parser.take("[") || parser.take(undefined))) return null;
  if (!path || !parser.take("[")) {
    parser.expect(undefined);
    return path && { path };
  }
  if (!path.at(-1)?.multiValued) throw parser.error(`${quote(name)} has only one value`);
  const filter = parser.brackets(path, 0);
  const subName = parser.subAttribute();
  parser.expect(undefined);
  const below = subName === undefined ? [] : scopeOf(path)(subName);
  return below && { path: [...path, ...below], filter };
}

function scopeOf(path: Attribute[]): Scope {
  return (name) => resolveBelow(path.at(-1)?.subAttributes, name);
}

class Parser {
  readonly #text: string;
  readonly #code: "invalidFilter" | "invalidPath";
  readonly #tokens: string[];
  #at = 0;

  constructor(text: string, code: "invalidFilter" | "invalidPath") {
    this.#text = text;
    this.#code = code;
    if (text.length > LIMITS.filter) throw this.error(`it has more than ${LIMITS.filter} characters`);
    this.#tokens = [];
    for (const [token] of text.matchAll(TOKEN)) {
      if (token === '"') throw this.error("a string is not closed");
      this.#tokens.push(token);
    }
  }

  error(reason: string): ScimError {
    const what = this.#code === "invalidFilter" ? "filter" : "path";
    const fix = "Check the IdP's attribute mappings against /Schemas.";
    return new ScimError(this.#code, `The ${what} ${quote(this.#text)} cannot be used: ${reason}.`, fix);
  }

  next(): string {
    const token = this.#tokens[this.#at++];
    if (token === undefined) throw this.error("it ends too soon");
    return token;
  }

  /** Undefined stands for the end of the text. */
  take(wanted: string | undefined): boolean {
    const found = this.#tokens[this.#at]?.toLowerCase() === wanted;
    if (found) this.#at++;
    return found;
  }

  expect(wanted: string | undefined): void {
    if (!this.take(wanted)) throw this.error(`${quote(this.next())} is out of place`);
  }

  subAttribute(): string | undefined {
    return this.#tokens[this.#at]?.startsWith(".") ? this.next().slice(1) : undefined;
  }

  or(scope: Scope, depth: number): Filter {
    if (depth > LIMITS.filterDepth) throw this.error(`it nests more than ${LIMITS.filterDepth} deep`);
    return this.#joined("or", () => this.#joined("and", () => this.#term(scope, depth)));
  }

  brackets(path: Attribute[], depth: number): Filter {
    const filter = this.or(scopeOf(path), depth + 1);
    this.expect("]");
    return filter;
  }

  #joined(op: "and" | "or", operand: () => Filter): Filter {
    const first = operand();
    const filters = [first];
    while (this.take(op)) filters.push(operand());
    return filters.length > 1 ? { op, filters } : first;
  }

  #term(scope: Scope, depth: number): Filter {
    const negated = this.take("not");
    if (negated) this.expect("(");
    if (negated || this.take("(")) {
      const filter = this.or(scope, depth + 1);
      this.expect(")");
      return negated ? { op: "not", filter } : filter;
    }
    const path = this.#path(scope, this.next());
    if (!this.take("[")) return this.#comparison(path);
    const filter = this.brackets(path, depth);
    // The RFC has no `emails[type eq "work"].value eq "…"`, but Entra ID matches users with it.
    const subName = this.subAttribute();
    if (subName === undefined) return { op: "some", path, filter };
    const comparison = this.#comparison(this.#path(scopeOf(path), subName));
    return { op: "some", path, filter: { op: "and", filters: [filter, comparison] } };
  }

  #path(scope: Scope, name: string): Attribute[] {
    const path = scope(name);
    if (!path) throw this.error(`there is no attribute ${quote(name)}`);
    return path;
  }

  #comparison(written: Attribute[]): Filter {
    if (this.take("pr")) return { op: "pr", path: written };
    const op = OPERATORS.find((operator) => this.take(operator));
    if (!op) throw this.error(`${quote(this.next())} is not an operator`);
    if (this.take("null")) {
      if (op !== "eq" && op !== "ne") throw this.error(`null cannot follow ${op}`);
      return op === "ne" ? { op: "pr", path: written } : { op: "not", filter: { op: "pr", path: written } };
    }
    // A complex attribute is compared by its `value`.
    const implied = named(written.at(-1)?.subAttributes, "value");
    const path = implied ? [...written, implied] : written;
    const { name, type } = path.at(-1) as Attribute;
    const text = this.#literal();
    const value = type === "boolean" ? readBoolean(text) : text;
    if (value === undefined || !applies(op, type) || (type === "dateTime" && Number.isNaN(Date.parse(text)))) {
      throw this.error(`${name} is of type ${type}, and cannot be tested with ${op} ${quote(text)}`);
    }
    return { op, path, value };
  }

  /** A word with no quotes is taken as it stands, because Entra ID sends `externalId eq jyoung`. */
  #literal(): string {
    const token = this.next();
    if ("()[]".includes(token)) throw this.error(`${quote(token)} is out of place`);
    try {
      return token.startsWith('"') ? JSON.parse(token) : token;
    } catch {
      throw this.error("a string is not valid JSON");
    }
  }
}

function applies(op: Operator, type: Attribute["type"]): boolean {
  if (type === "complex") return false;
  if (op === "eq" || op === "ne") return true;
  if (type === "boolean") return false;
  return type !== (op === "co" || op === "sw" || op === "ew" ? "dateTime" : "binary");
}
