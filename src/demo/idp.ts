/** A development IdP. It really signs, but asks for no password, and answers only service providers on localhost. */
import type { IncomingMessage } from "node:http";
import { buffer } from "node:stream/consumers";
import { html } from "hono/html";
import { fromBase64, toBase64, utf8 } from "../base/bytes.ts";
import { inflate } from "../protocol/saml/bindings.ts";
import { METADATA, REDIRECT_BINDING, SAML, SAMLP } from "../protocol/saml/values.ts";
import { parseXml } from "../protocol/xml/parse.ts";
import { attribute, child, text } from "../protocol/xml/tree.ts";
import { element } from "../protocol/xml/write.ts";
import { keyInfo } from "../protocol/xmlsec/pem.ts";
import type { Signer } from "../protocol/xmlsec/sign.ts";
import { Accounts } from "./accounts.ts";
import { type Facts, signXml, writeAssertion, writeResponse } from "./response.ts";
import { demoPage, type Html, type Listening, listen } from "./server.ts";

export const ENTITY_ID = "urn:samlgate:demo-idp";

const MAX_FORM_BYTES = 1024;
const TILE_COOKIE = "demo-idp-tile";
const TILE_SECONDS = 30;

/** A tenant that people can open from the IdP's own page. */
export interface Tile {
  name: string;
  entityId: string;
}

interface Options {
  accounts?: Accounts;
  tiles?: () => Promise<Tile[]>;
  port?: number;
}

type Asked = Pick<Facts, "audience" | "acsUrl" | "inResponseTo">;

/**
 * `/sso` takes an AuthnRequest, or `?sp=ENTITY_ID` for a sign-in that begins here, as the tiles at `/` do. `/metadata`
 * describes it, and `/accounts` deactivates people.
 */
export function startIdp(signer: Signer, options: Options = {}): Promise<Listening> {
  const { accounts = new Accounts(), tiles = async () => [], port } = options;
  return listen(async (incoming, url) => {
    if (url.pathname === "/") return { body: dashboard(await tiles()) };
    if (url.pathname === "/metadata") return { type: "application/xml", body: metadata(url.origin, signer) };
    if (url.pathname === "/accounts") return { body: accounts.page(await changeAccount(accounts, incoming, url)) };
    if (url.pathname !== "/sso") return { status: 404, type: "text/plain", body: "Try /metadata." };
    const request = await readRequest(url.searchParams);
    const nameId = url.searchParams.get("account") ?? chosenAtTile(incoming, request) ?? "";
    const attributes = accounts.attributesOf(nameId);
    if (!attributes) return { body: chooseAccount(accounts, request.audience, url.searchParams) };
    const facts = { ...request, issuer: ENTITY_ID, now: Date.now(), nameId, attributes };
    const response = writeResponse(facts, await signXml(writeAssertion(facts), signer));
    const headers = { "Set-Cookie": tileCookie(request, nameId) };
    return { headers, body: postBack(request.acsUrl, response, url.searchParams.get("RelayState")) };
  }, port);
}

/**
 * samlgate answers a tile by beginning a sign-in of its own, which a real IdP's session would pass unseen. This IdP keeps no
 * session, so that every sign-in offers each account. It remembers the choice at a tile for that one request.
 */
function tileCookie({ audience, inResponseTo }: Asked, account: string): string {
  const choice = new URLSearchParams({ audience, account });
  return `${TILE_COOKIE}=${choice}; Max-Age=${inResponseTo ? 0 : TILE_SECONDS}; Path=/sso; HttpOnly; SameSite=Lax`;
}

function chosenAtTile({ headers }: IncomingMessage, { audience, inResponseTo }: Asked): string | null {
  const choice = new URLSearchParams(new RegExp(`${TILE_COOKIE}=([^;]*)`).exec(headers.cookie ?? "")?.[1]);
  return inResponseTo && choice.get("audience") === audience ? choice.get("account") : null;
}

/** Returns what went wrong. */
async function changeAccount(accounts: Accounts, incoming: IncomingMessage, url: URL): Promise<string[]> {
  if (incoming.method !== "POST") return [];
  const { origin = url.origin, "content-length": length } = incoming.headers;
  if (origin !== url.origin || !(Number(length) <= MAX_FORM_BYTES)) throw new Error("Use this IdP's own page.");
  const form = new URLSearchParams(String(await buffer(incoming)));
  return accounts.setActive(form.get("account") ?? "", form.get("active") === "true");
}

async function readRequest(query: URLSearchParams): Promise<Asked> {
  const deflated = fromBase64(query.get("SAMLRequest") ?? "");
  const request = deflated?.length ? parseXml(await inflate(deflated)) : null;
  const issuer = child(request, SAML, "Issuer");
  const audience = (issuer ? text(issuer) : query.get("sp")) ?? "";
  if (!/^http:\/\/([\w-]+\.)*localhost(:\d+)?\//.test(audience)) throw new Error("This IdP serves only localhost.");
  return { audience, acsUrl: `${audience}/saml/consume`, inResponseTo: attribute(request, "ID") };
}

function dashboard(tiles: Tile[]): Html {
  const link = ({ name, entityId }: Tile): Html =>
    html`<a class="button" href="/sso?${new URLSearchParams({ sp: entityId })}">${name}</a>`;
  return demoPage(
    "Development identity provider",
    "Your apps",
    html`<p>A tile begins a sign-in here at the IdP. samlgate sets that answer aside, and asks again by itself.</p>
      <p class="row">${tiles.map(link)}</p>
      <p class="small"><a href="/accounts">Deactivate an account</a></p>`,
  );
}

function chooseAccount(accounts: Accounts, audience: string, query: URLSearchParams): Html {
  return demoPage(
    "Development identity provider",
    "Choose an account",
    html`<p class="muted">to sign in to <code>${audience}</code></p>
      <form class="row">
        ${[...query].map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}" />`)}
        ${[...accounts.all].map(([id, { name }]) => html`<button name="account" value="${id}">${name}</button>`)}
      </form>
      <p class="small"><a href="/accounts" target="_blank">Deactivate an account</a></p>`,
  );
}

function postBack(acsUrl: string, response: string, relayState: string | null): Html {
  return demoPage(
    "Development identity provider",
    "Signing you in",
    html`<form method="post" action="${acsUrl}">
        <input type="hidden" name="SAMLResponse" value="${toBase64(utf8(response))}" />
        ${relayState !== null && html`<input type="hidden" name="RelayState" value="${relayState}" />`}
        <button>Continue</button>
      </form>
      <script>document.forms[0].submit()</script>`,
  );
}

function metadata(origin: string, { certificate }: Signer): string {
  const role = element(
    "IDPSSODescriptor",
    { protocolSupportEnumeration: SAMLP },
    element("KeyDescriptor", { use: "signing" }, keyInfo(certificate)),
    element("SingleSignOnService", { Binding: REDIRECT_BINDING, Location: `${origin}/sso` }),
  );
  return element("EntityDescriptor", { xmlns: METADATA, entityID: ENTITY_ID }, role).xml;
}
