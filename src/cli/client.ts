/** The admin API, as the commands call it. */
import { messageOf, quote } from "../base/diagnosis.ts";
import { isLoopback, parseHttpUrl } from "../base/urls.ts";
import { type TenantKey, tenantKey } from "../state/tenants/names.ts";
import { Failure, UsageError } from "./command.ts";
import { send } from "./http.ts";

/** No app can have this path. */
export const API_PATH = "/.samlgate/api/v1";

export const NO_API = "samlgate answers, but this is not its BASE_URL, or its release is too old for this command.";

export const API_OPTIONS = { url: { type: "string" }, json: { type: "boolean" } } as const;

export const API_HELP = `  --url URL          The deployment's BASE_URL. Default: $SAMLGATE_URL
  --json             Print JSON

The admin token is read from $SAMLGATE_ADMIN_TOKEN, or else $ADMIN_TOKEN.
Exit status: 0 done, 1 refused or unreachable, 2 misuse.`;

export function adminToken(): string | undefined {
  return process.env.SAMLGATE_ADMIN_TOKEN || process.env.ADMIN_TOKEN || undefined;
}

export function requireAdminToken(): string {
  const token = adminToken();
  if (token) return token;
  throw new UsageError("Put the admin token in SAMLGATE_ADMIN_TOKEN or ADMIN_TOKEN.");
}

export function deploymentUrl(given: string | undefined = process.env.SAMLGATE_URL): string {
  if (!given) throw new UsageError("Give the deployment's BASE_URL with --url, or in SAMLGATE_URL.");
  const url = parseHttpUrl(given);
  if (url && (url.protocol === "https:" || isLoopback(url))) return url.origin;
  throw new UsageError(`${quote(given)} is not an https URL.`);
}

export function readTenantKey(text: string | undefined): TenantKey {
  const [kind, slug, ...extra] = text?.split("/") ?? [];
  const key = extra.length === 0 && tenantKey(kind, slug);
  if (!key) throw new UsageError(`Name a tenant as orgs/SLUG or enterprises/SLUG, not ${quote(text ?? null)}.`);
  return key;
}

/** An ID as one path segment. "." or ".." would turn a call on one member into one on the tenant. */
export function segment(id: string): string {
  if (!/^[\w-]+$/.test(id)) throw new UsageError(`${quote(id)} is not an ID. "samlgate members" shows the IDs.`);
  return id;
}

/** The API's own refusal. */
export class Refused extends Failure {
  readonly code: string;

  constructor(code: string, detail: string) {
    super(`${detail} (${code})`);
    this.code = code;
  }
}

export class Client {
  readonly #base: string;
  readonly #token: string;

  constructor(url: string | undefined, token?: string) {
    this.#base = deploymentUrl(url);
    this.#token = token ?? requireAdminToken();
  }

  /** Throws a Failure with the API's own explanation. */
  async call<Result>(
    method: string,
    path: string,
    body?: Uint8Array,
    more: Record<string, string> = {},
  ): Promise<Result> {
    const headers = {
      ...more,
      Authorization: `Bearer ${this.#token}`,
      Accept: "application/json",
      "Content-Type": "application/json",
    };
    const response = await send(`${this.#base}${API_PATH}/${path}`, { method, headers, body }).catch(
      (error: unknown) => {
        throw new Failure(`${this.#base} cannot be reached: ${messageOf(error)}.`);
      },
    );
    if (response.status === 204) return undefined as Result;
    const answer = await response.json().catch(() => null);
    if (response.ok && answer) return answer;
    if (!answer?.code) throw new Failure(`${this.#base} answered ${response.status}, and not as samlgate does.`);
    // The API's own 404 has a detail. This one is from a gateway that has no API here.
    if (answer.code === "not_found" && !answer.detail) throw new Refused(answer.code, `${this.#base}: ${NO_API}`);
    throw new Refused(answer.code, answer.detail ?? answer.title);
  }

  /** Every item of a listing, fetched a page at a time. */
  async *list<Item>(path: string, filter: Record<string, string | undefined> = {}): AsyncGenerator<Item> {
    const query = new URLSearchParams(
      Object.entries(filter).filter((entry): entry is [string, string] => entry[1] !== undefined),
    );
    for (;;) {
      const { items, cursor } = await this.call<{ items: Item[]; cursor: string | null }>("GET", `${path}?${query}`);
      yield* items;
      if (cursor === null) return;
      query.set("cursor", cursor);
    }
  }

  async all<Item>(path: string, filter?: Record<string, string | undefined>): Promise<Item[]> {
    const items: Item[] = [];
    for await (const item of this.list<Item>(path, filter)) items.push(item);
    return items;
  }
}

export function ifRevision(revision: string | number | undefined): Record<string, string> {
  return revision === undefined ? {} : { "If-Match": `"${revision}"` };
}
