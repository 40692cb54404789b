/** Making and using tokens as people do. Runs in workerd and Node. */
export const bearer = (token) => ({ Authorization: `Bearer ${token}` });
export const basic = (password, user = "token") => ({ Authorization: `Basic ${btoa(`${user}:${password}`)}` });

/** Signs in afresh at the tenant whose entity ID is `home`, and ends on its tokens page. */
export function confirm(browser, home, idp, facts) {
  return browser.signIn(`${home}/sso?force=true&return_to=${encodeURIComponent(`${home}/saml/tokens`)}`, idp, facts);
}

/** A call to the member's own tokens, as JSON. */
export async function ownTokens(browser, home, { method = "GET", path = "", body, headers } = {}) {
  const response = await browser.request(`${home}/saml/tokens${path}`, {
    method,
    body: typeof body === "string" ? body : JSON.stringify(body),
    headers: { Accept: "application/json", "Content-Type": "application/json", ...headers },
  });
  const text = await response.text();
  return { status: response.status, body: text ? JSON.parse(text) : null };
}

export async function makePersonalToken(browser, home, idp, request = {}, facts = {}) {
  await confirm(browser, home, idp, facts);
  const made = await ownTokens(browser, home, { method: "POST", body: { name: "Laptop", apps: [home], ...request } });
  if (made.status !== 201) throw new Error(JSON.stringify(made.body));
  return made.body;
}

/** An operator's "revoke", "suspend", "restore" or "unlink", on the tenant's member mona. */
export async function actOnMona(tenant, action) {
  const [method, path] = { revoke: ["DELETE", "/sessions"], unlink: ["DELETE", ""] }[action] ?? ["POST", `/${action}`];
  const { status, text } = await tenant.api(method, `members/${(await tenant.member()).id}${path}`);
  if (status !== 204) throw new Error(text);
}
