/** The development IdP's accounts, which it keeps in step with each tenant over SCIM. */
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { html } from "hono/html";
import { messageOf } from "../base/diagnosis.ts";
import { demoPage, type Html } from "./server.ts";

interface Account {
  name: string;
  groups: string[];
  active: boolean;
}

/** A tenant's SCIM URL and token. */
interface Target {
  url: string;
  token: string;
}

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";

export class Accounts {
  /** By NameID. */
  readonly all = new Map<string, Account>([
    ["admin", { name: "Demo Admin", groups: ["staff", "admins"], active: true }],
    ["staff", { name: "Demo Staff", groups: ["staff"], active: true }],
  ]);
  readonly #targets: Target[] = [];

  /** Like Entra ID, it sends an object ID, which is also the SCIM user's `externalId`. */
  attributesOf(id: string): Record<string, string | string[]> | undefined {
    const account = this.all.get(id);
    const names = { emails: `${id}@example.com`, username: `demo-${id}`, [OBJECT_ID]: `demo-${id}` };
    return account && { full_name: account.name, groups: account.groups, ...names };
  }

  /** A failure is reported and does not stop the demo, as the tenant may have been changed by hand. */
  async provision(target: Target): Promise<void> {
    this.#targets.push(target);
    const members = new Map<string, { value: string }[]>();
    try {
      for (const [id, account] of this.all) {
        const value = await pushUser(target, id, account);
        for (const group of account.groups) members.set(group, [...(members.get(group) ?? []), { value }]);
      }
      for (const [displayName, list] of members)
        await put(target, "Groups", "displayName", { displayName, members: list });
    } catch (error) {
      console.error(messageOf(error));
    }
  }

  /** Returns what any tenant refused. */
  async setActive(id: string, active: boolean): Promise<string[]> {
    const account = this.all.get(id);
    if (!account) throw new Error("There is no such account.");
    account.active = active;
    const results = await Promise.allSettled(this.#targets.map((target) => pushUser(target, id, account)));
    return results.flatMap((result) => (result.status === "rejected" ? messageOf(result.reason) : []));
  }

  page(failures: string[]): Html {
    const row = ([id, { name, active }]: [string, Account]): Html =>
      html`<form class="row" method="post">
        <input type="hidden" name="account" value="${id}" />
        <button name="active" value="${String(!active)}">${active ? "Deactivate" : "Reactivate"} ${name}</button>
        <span class="badge ${active ? "good" : "bad"}">${active ? "Active" : "Deactivated"}</span>
      </form>`;
    return demoPage(
      "Development identity provider",
      "Accounts",
      html`<p>Sign in to an app in another tab, deactivate that account here, and reload the app. The IdP tells samlgate over SCIM, and the session ends.</p>
        ${[...this.all].map(row)} ${failures.map((failure) => html`<p class="bad">${failure}</p>`)}
        <p class="muted">This IdP still signs a deactivated account in, so that you can see samlgate refuse it.</p>`,
    );
  }
}

function pushUser(target: Target, id: string, { name, active }: Account): Promise<string> {
  const [userName, emails] = [`demo-${id}`, [{ value: `${id}@example.com` }]];
  return put(target, "Users", "userName", { userName, externalId: userName, displayName: name, emails, active });
}

/** Looks a resource up by one attribute, then replaces or creates it, as real IdPs do. Returns its ID. */
async function put(target: Target, endpoint: string, key: string, resource: Record<string, unknown>): Promise<string> {
  const filter = encodeURIComponent(`${key} eq "${resource[key]}"`);
  const [found] = (await call<{ Resources: { id: string }[] }>(target, "GET", `${endpoint}?filter=${filter}`))
    .Resources;
  const path = found ? `${endpoint}/${found.id}` : endpoint;
  return (await call<{ id: string }>(target, found ? "PUT" : "POST", path, resource)).id;
}

/** Node does not resolve names under .localhost everywhere, and `fetch` cannot set Host, so this uses node:http. */
async function call<Reply>({ url, token }: Target, method: string, path: string, body?: object): Promise<Reply> {
  const { host, port, pathname } = new URL(url);
  const headers = { Host: host, Authorization: `Bearer ${token}`, "Content-Type": "application/scim+json" };
  const outgoing = request({
    host: "127.0.0.1",
    port,
    path: `${pathname}/${path}`,
    method,
    headers,
    signal: AbortSignal.timeout(30_000),
  });
  const [incoming] = (await once(outgoing.end(JSON.stringify(body)), "response")) as [IncomingMessage];
  const reply = await text(incoming);
  if ((incoming.statusCode ?? 500) < 300) return JSON.parse(reply);
  throw new Error(`${method} ${url}/${path} gave ${incoming.statusCode}. ${/"detail":"(.*)"/.exec(reply)?.[1] ?? ""}`);
}
