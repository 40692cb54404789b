/** The admin API, as the commands call it. */
import type { Command } from "@commander-js/extra-typings";
import type { TenantView } from "../admin/tenants/schemas.ts";
import { utf8 } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { isLoopback, parseHttpUrl } from "../base/urls.ts";
import { KINDS, type TenantKey, tenantKey } from "../state/tenants/names.ts";
import { Failure, UsageError } from "./command.ts";
import { send } from "./http.ts";

/** No app can have this path. */
export const API_PATH = "/.samlgate/api/v1";

export const NO_API = "samlgate answers, but this is not its BASE_URL, or its release is too old for this command.";

export const URL_OPTION = ["--url <URL>", "The deployment's BASE_URL. Default: $SAMLGATE_URL"] as const;
export const TENANT = ["<TENANT>", "orgs/SLUG or enterprises/SLUG", readTenantKey] as const;
export const TOKEN_HELP = "The admin token is read from $SAMLGATE_ADMIN_TOKEN, or else $ADMIN_TOKEN.";

export type ApiOptions = { url?: string; json?: true };

/** Adds the options of a command that calls the API. Its subcommands take them too, and read them from it. */
export function withApi(command: Command): Command<[], ApiOptions> {
  return command
    .option(...URL_OPTION)
    .option("--json", "Print JSON")
    .addHelpText("afterAll", (shown) => (shown.command === command ? "" : "\nIt also takes --url and --json."))
    .addHelpText("afterAll", `\n${TOKEN_HELP}\nExit status: 0 done, 1 refused or unreachable, 2 misuse.`);
}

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

export function readTenantKey(text: string): TenantKey {
  const [kind, slug, ...extra] = text.split("/");
  const key = extra.length === 0 && tenantKey(kind, slug);
  if (!key) throw new UsageError(`Name a tenant as orgs/SLUG or enterprises/SLUG, not ${quote(text)}.`);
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

  /** `content` is sent as JSON, unless it is a file's bytes. Throws a Failure with the API's own explanation. */
  async call<Result>(
    method: string,
    path: string,
    content?: object,
    more: Record<string, string> = {},
  ): Promise<Result> {
    const headers = {
      ...more,
      Authorization: `Bearer ${this.#token}`,
      Accept: "application/json",
      "Content-Type": "application/json",
    };
    const body = content instanceof Uint8Array ? content : content && utf8(JSON.stringify(content));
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

  /** Enterprises first, which is the order in which they must be applied. */
  async tenants(): Promise<[TenantKey, TenantView][]> {
    const lists = KINDS.toReversed().map(async (kind) =>
      (await this.all<TenantView>(kind)).map((view): [TenantKey, TenantView] => [`${kind}/${view.slug}`, view]),
    );
    return (await Promise.all(lists)).flat();
  }
}

export function ifRevision(revision: string | number | undefined): Record<string, string> {
  return revision === undefined ? {} : { "If-Match": `"${revision}"` };
}
