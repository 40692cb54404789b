/** Sends the logout tokens that are due (OpenID Connect Back-Channel Logout, section 2.5). A Tenant's alarm calls it. */

import { exports } from "cloudflare:workers";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { type Config, configOf, type PlatformEnv } from "../../platform/config.ts";
import { log } from "../../platform/log.ts";
import { issuerOf } from "../../policy/names.ts";
import { clientOf, type TenantRecord } from "../../policy/record.ts";
import { type NewEvent, SYSTEM } from "../audit/log.ts";
import type { Gateway } from "../tenants/find-app.ts";
import { signingOidcKey } from "../tenants/keys.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import type { FormerClients } from "./former-clients.ts";
import type { LogoutQueue, QueuedLogout } from "./logout-queue.ts";
import { type Recipient, type Route, routeTo, SEALED_POST_HEADER, sealPost } from "./recipient.ts";
import { signLogoutToken } from "./signing.ts";

/** A Worker can have six connections open. Each client gets one, so a slow client holds up no other. */
const CLIENTS_AT_ONCE = 6;
/** The alarm has other work, so no new try begins after this. */
const TURN = 2 * SECOND;

interface Storage {
  master: MasterCopy;
  logouts: LogoutQueue;
  formerClients: FormerClients;
}

export async function sendLogoutTokens(env: PlatformEnv, storage: Storage): Promise<void> {
  const { master, logouts, formerClients } = storage;
  const gateway = { env, config: await configOf(env) };
  if (gateway.config.hasPreviousMasterKey) await formerClients.reseal(gateway.config.vault);
  const until = Date.now() + TURN;
  const present = (master.store.get("record")?.settings.oidc?.clients ?? []).map(({ id }) => id);
  const waiting = [...present, ...formerClients.all().keys()].flatMap((client) => logouts.next(client) ?? []);
  const inTurn = waiting.sort((a, b) => a.dueAt - b.dueAt).slice(0, CLIENTS_AT_ONCE);
  await Promise.all(
    inTurn.map(async ({ client }) => {
      for (let next = logouts.next(client); next && Date.now() < until; next = logouts.next(client)) {
        await tryToSend(gateway, storage, next);
      }
    }),
  );
}

async function tryToSend(gateway: Gateway, storage: Storage, logout: QueuedLogout): Promise<void> {
  const { master, logouts, formerClients } = storage;
  const { client, memberId, sid } = logout;
  const record = master.store.get("record");
  const to = formerClients.find(client) ?? (record && presentClient(gateway.config, record, client));
  if (!to) return logouts.forgetClient(client);
  // A tenant that has since been made under the same name has nothing to do with a deleted one's clients.
  const live = to.key ? undefined : record;
  let status: number | undefined;
  let received: string;
  try {
    const about = { aud: to.id, sub: memberId, sid: sid || undefined };
    const token = await signLogoutToken(gateway.config, { ...to, key: to.key ?? signingOidcKey(master.record) }, about);
    const form = new URLSearchParams({ logout_token: token });
    status = await postToClient(gateway, to.uri, await routeTo(gateway, to, live), form);
    received = `the status ${status}`;
  } catch (error) {
    received = `no answer (${quote(messageOf(error).replace(/\?\S+/g, ""))})`;
  }
  const report = reporter(master, to, live);

  if (status !== undefined && status >= 200 && status < 300) {
    logouts.remove(logout);
    const message = `The client ${to.id} was told to end ${sid ? `the session ${sid}` : "all of the member's sessions"}.`;
    return report({ type: "sign_out", code: "back_channel", message, memberId });
  }
  const message = `A logout token for the client ${to.id} got ${received}, and is tried again for a day. Check its backChannelLogoutUri, and that the app can fetch our JWKS.`;
  report({ type: "warning", code: "back_channel_failed", message });
  for (const abandoned of new Set(logouts.postpone(logout, status === undefined).map((one) => one.memberId))) {
    const message = `The client ${to.id} took no logout token for a day, so the member ${abandoned} may still be signed in there. End their sessions in that app.`;
    report({ type: "warning", code: "back_channel_abandoned", message, memberId: abandoned });
  }
}

function presentClient(config: Config, record: TenantRecord, id: string): Recipient | undefined {
  const uri = clientOf(record.settings, id)?.backChannelLogoutUri;
  return uri ? { tenant: record.key, id, issuer: issuerOf(config, record), uri } : undefined;
}

type Report = Pick<NewEvent, "type" | "message" | "memberId"> & { code: string };

/** A tenant that has been deleted, perhaps during this very try, has no audit log. The Worker's own log stands in. */
function reporter(master: MasterCopy, { tenant }: Recipient, live: TenantRecord | undefined): (event: Report) => void {
  const hasLog = live && master.store.get("record")?.instance === live.instance;
  return ({ type, code, message, memberId }) => {
    if (!hasLog) log({ event: type, tenant, code, message, memberId });
    else if (type === "warning") master.warn([{ code, message }], { memberId });
    else master.note({ type, code, actor: SYSTEM, message, memberId });
  };
}

const TIMEOUT = 5 * SECOND;

type Post = RequestInit & { headers: Headers; body: string };

/** Returns the answer's status. A redirect is not followed, and the body is not read. */
async function postToClient(
  gateway: Gateway,
  uri: string,
  route: Route | null,
  form: URLSearchParams,
): Promise<number> {
  const url = new URL(uri);
  const post: Post = {
    method: "POST",
    headers: new Headers({ "Content-Type": "application/x-www-form-urlencoded" }),
    body: String(form),
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT),
  };
  const response = await (route ? toOrigin(gateway, route, url, post) : fetch(url, post));
  await response.body?.cancel();
  return response.status;
}

/** The gate would refuse a request that has no session, so this one goes where the proxy would have sent it. */
async function toOrigin({ env, config }: Gateway, { origin, headers }: Route, url: URL, post: Post): Promise<Response> {
  post.headers.set("X-Forwarded-Proto", url.protocol.slice(0, -1));
  post.headers.set("X-Forwarded-Host", url.host);
  for (const [name, value] of headers) post.headers.set(name, value);
  if (origin === "self") {
    post.headers.set(SEALED_POST_HEADER, await sealPost(config, url, post));
    return (exports as { default: Fetcher }).default.fetch(url, post);
  }
  post.headers.set("X-Samlgate-Via", config.base.host);
  if (typeof origin === "string") return fetch(origin + url.pathname + url.search, post);
  return (Reflect.get(env, origin.service) as Fetcher).fetch(url, post);
}
