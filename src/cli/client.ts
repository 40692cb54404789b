/** The command's requests: to the admin API, and to any other address. */
import { request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import type { Command } from "@commander-js/extra-typings";
import type { ParamOf } from "../admin/api/operation.ts";
import type { InputOf, OperationId, Operations, OutputOf } from "../admin/api/operations.ts";
import type { TenantView } from "../admin/tenants/tenant-view.ts";
import type { TenantPage } from "../admin/tenants/tenants.ts";
import { type Bytes, utf8 } from "../base/bytes.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { isLoopback, parseHttpUrl } from "../base/urls.ts";
import { KINDS, type TenantKey, tenantKey } from "../policy/names.ts";
import { refuseAsLost } from "../state/tenants/shelf.ts";
import { Failure, UsageError } from "./command.ts";

const TIMEOUT_SECONDS = 60;

/**
 * One request, with no redirect followed, so that a token goes only where it was sent. It is not `fetch` because
 * *.localhost has to reach loopback, which browsers see to by themselves but many systems' resolvers do not.
 */
export function send(
  address: string,
  { method = "GET", headers = {}, body }: { method?: string; headers?: Record<string, string>; body?: Uint8Array } = {},
): Promise<Response> {
  const url = new URL(address);
  const target = url.hostname.endsWith(".localhost") ? { hostname: "127.0.0.1" } : {};
  const options = {
    ...target,
    method,
    headers: { Host: url.host, "User-Agent": "samlgate", ...headers },
    signal: AbortSignal.timeout(TIMEOUT_SECONDS * 1000),
  };
  return new Promise((resolve, reject) => {
    (url.protocol === "https:" ? secureRequest : plainRequest)(url, options, (incoming) => {
      const received = Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, String(value)]);
      buffer(incoming)
        .then(
          (bytes) =>
            new Response(bytes.length > 0 ? new Uint8Array(bytes) : null, {
              status: incoming.statusCode,
              headers: received,
            }),
        )
        .then(resolve, reject);
    })
      .on("error", (error: NodeJS.ErrnoException) => {
        reject(
          new Error(
            error.name === "AbortError" ? `no answer in ${TIMEOUT_SECONDS} seconds` : error.message || error.code,
          ),
        );
      })
      .end(body);
  });
}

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

/** The Worker's table of operations, with each ID under its method and path, as in "GET /:tenant/members". */
type Ids = { [Id in OperationId as `${Operations[Id]["method"]} ${Shortened<Operations[Id]["path"]>}`]: Id };
type Shortened<Path> = Path extends `/:kind/:slug${infer Rest}` ? `/:tenant${Rest}` : Path;

export type Route = keyof Ids;
export type Params<R extends Route> = Record<ParamOf<R>, string>;
export type Input<R extends Route> = InputOf<Ids[R]>;
export type Output<R extends Route> = OutputOf<Ids[R]>;
type Item<R extends Route> = Output<R> extends { items: (infer One)[] } ? One : never;

export class Client {
  readonly #base: string;
  readonly #token: string;
  /** The tenants that a listing has said are lost. */
  readonly lost = new Set<string>();

  constructor(url: string | undefined, token?: string) {
    this.#base = deploymentUrl(url);
    this.#token = token ?? requireAdminToken();
  }

  /**
   * `input` is the query of a GET or a DELETE. Otherwise it is sent as JSON, unless it is a file's bytes. Throws a Failure with the
   * API's own explanation.
   */
  async call<R extends Route>(
    route: R,
    params: Params<R>,
    input?: Input<R> | Bytes,
    more: Record<string, string> = {},
  ): Promise<Output<R>> {
    const [method, template = ""] = route.split(" ");
    const path = template.replace(/:(\w+)/g, (_, name: ParamOf<R>) =>
      name === "tenant" ? params[name] : segment(params[name]),
    );
    const url = new URL(this.#base + API_PATH + path);
    const [query, content] = method === "GET" || method === "DELETE" ? [input, undefined] : [undefined, input];
    for (const [name, value] of Object.entries(query ?? {})) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const headers = {
      ...more,
      Authorization: `Bearer ${this.#token}`,
      Accept: "application/json",
      "Content-Type": "application/json",
    };
    const body = content === undefined || content instanceof Uint8Array ? content : utf8(JSON.stringify(content));
    const response = await send(url.href, { method, headers, body }).catch((error: unknown) => {
      throw new Failure(`${this.#base} cannot be reached: ${messageOf(error)}.`);
    });
    if (response.status === 204) return undefined as Output<R>;
    const answer = await response.json().catch(() => null);
    if (response.ok && answer) return answer;
    if (!answer?.code) throw new Failure(`${this.#base} answered ${response.status}, and not as samlgate does.`);
    // The API's own 404 has a detail. This one is from a gateway that has no API here.
    if (answer.code === "not_found" && !answer.detail) throw new Refused(answer.code, `${this.#base}: ${NO_API}`);
    throw new Refused(answer.code, answer.detail ?? answer.title);
  }

  /** Every item of a listing, fetched a page at a time. */
  async *list<R extends Route>(route: R, params: Params<R>, filter?: Input<R>): AsyncGenerator<Item<R>> {
    for (let query = filter; ; ) {
      const { items, cursor, lost = [] } = (await this.call(route, params, query)) as TenantPage<Item<R>>;
      for (const key of lost) this.lost.add(key);
      yield* items;
      if (cursor === null) return;
      query = Object.assign({}, filter, { cursor });
    }
  }

  async all<R extends Route>(route: R, params: Params<R>, filter?: Input<R>): Promise<Item<R>[]> {
    const items: Item<R>[] = [];
    for await (const item of this.list(route, params, filter)) items.push(item);
    return items;
  }

  /** What to say of each tenant that is `lost`. */
  get losses(): string[] {
    return [...this.lost].map((key) => refuseAsLost("not_found", key).message);
  }

  /** Enterprises first, which is the order in which they must be applied. */
  async tenants(): Promise<[TenantKey, TenantView][]> {
    const lists = KINDS.toReversed().map(async (kind) =>
      (await this.all("GET /:kind", { kind })).map((view): [TenantKey, TenantView] => [`${kind}/${view.slug}`, view]),
    );
    return (await Promise.all(lists)).flat();
  }
}

export function ifRevision(revision: string | number | undefined): Record<string, string> {
  return revision === undefined ? {} : { "If-Match": `"${revision}"` };
}
