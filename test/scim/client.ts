/** A tenant with SCIM, and an IdP's side of it, for tests that run inside workerd. */
import { expect } from "vitest";
import { advance, createTenant, idp, newBrowser, send, whoIs } from "../support/gateway.ts";

export const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
export const PATCH_OP = "urn:ietf:params:scim:api:messages:2.0:PatchOp";

export const listed = (...users) => users.map(({ id }) => ({ value: id }));
export const filtered = (endpoint, filter, more = {}) => `${endpoint}?${new URLSearchParams({ filter, ...more })}`;

export async function scimTenant(settings = {}, ...rest) {
  const tenant = await createTenant({ scim: {}, ...settings }, ...rest);
  const { scimUrl } = (await tenant.save()).serviceProvider;
  const newToken = async (more) => (await tenant.api("POST", "tokens", { kind: "scim", name: "IdP", ...more })).body;
  const it = { ...tenant, scimUrl, newToken, token: await newToken() };

  it.raw = async (method, path, body, headers = {}) => {
    const response = await send(`${scimUrl}/${path}`, {
      method,
      headers: { Authorization: `Bearer ${it.token.token}`, "Content-Type": "application/scim+json", ...headers },
      body: typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body),
    });
    const text = new TextDecoder().decode(await response.arrayBuffer());
    return { status: response.status, headers: response.headers, body: /^[{[]/.test(text) ? JSON.parse(text) : text };
  };
  /** Waits out a 429, and asserts the status. */
  it.scim = async (method, path, body, status = { POST: 201, DELETE: 204 }[method] ?? 200) => {
    let reply = await it.raw(method, path, body);
    if (reply.status === 429) {
      advance(4000);
      reply = await it.raw(method, path, body);
    }
    expect(reply.status, JSON.stringify(reply.body)).toBe(status);
    return reply.body;
  };
  it.user = (userName, more) => it.scim("POST", "Users", { userName, ...more });
  it.group = (displayName, users = [], more = {}) =>
    it.scim("POST", "Groups", { displayName, members: listed(...users), ...more });
  it.patch = ({ id, meta }, ...Operations) =>
    it.scim(
      "PATCH",
      `${meta.resourceType}s/${id}`,
      { schemas: [PATCH_OP], Operations },
      meta.resourceType === "User" ? 200 : 204,
    );
  it.set = (resource, value) => it.patch(resource, { op: "replace", value });
  it.read = ({ id, meta }) => it.scim("GET", `${meta.resourceType}s/${id}`);
  it.membersOf = async (group) => (await it.read(group)).members.map(({ display }) => display);
  /** The code that a sign-in is refused with, or null. */
  it.refusal = async (facts, from = idp) => (await newBrowser().signIn(tenant.url, from, facts)).code;
  it.who = (browser) => whoIs(browser, tenant.url);
  it.members = async () => (await tenant.api("GET", "members")).body.items;
  return it;
}
