/** Sends the logout tokens that are due (OpenID Connect Back-Channel Logout, section 2.5). A Tenant's alarm calls it. */
import { messageOf, quote } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { configOf, type PlatformEnv } from "../../platform/config.ts";
import { SYSTEM } from "../audit/event.ts";
import type { Gateway } from "../tenants/apps.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";
import { clientOf } from "../tenants/record.ts";
import type { LogoutQueue, QueuedLogout } from "./logout-queue.ts";
import { postToClient } from "./post.ts";
import { signLogoutToken } from "./signing.ts";

/** A Worker can have six connections open. Each client gets one, so a slow client holds up no other. */
const CLIENTS_AT_ONCE = 6;
/** The alarm has other work, so no new try begins after this. */
const TURN = 2 * SECOND;

export async function sendLogoutTokens(env: PlatformEnv, master: MasterCopy, queue: LogoutQueue): Promise<void> {
  const gateway = { env, config: await configOf(env) };
  const until = Date.now() + TURN;
  const waiting = (master.record.settings.oidc?.clients ?? []).flatMap(({ id }) => queue.next(id) ?? []);
  const inTurn = waiting.sort((a, b) => a.dueAt - b.dueAt).slice(0, CLIENTS_AT_ONCE);
  await Promise.all(
    inTurn.map(async ({ client }) => {
      for (let next = queue.next(client); next && Date.now() < until; next = queue.next(client)) {
        await tryToSend(gateway, master, queue, next);
      }
    }),
  );
}

async function tryToSend(
  gateway: Gateway,
  master: MasterCopy,
  queue: LogoutQueue,
  logout: QueuedLogout,
): Promise<void> {
  const { record } = master;
  const { client, memberId, sid } = logout;
  const uri = clientOf(record.settings, client)?.backChannelLogoutUri;
  if (!uri) return queue.forgetClient(client);
  let status: number | undefined;
  let received: string;
  try {
    const token = await signLogoutToken(gateway.config, record, { aud: client, sub: memberId, sid: sid || undefined });
    status = await postToClient(gateway, record, uri, new URLSearchParams({ logout_token: token }));
    received = `the status ${status}`;
  } catch (error) {
    received = `no answer (${quote(messageOf(error).replace(/\?\S+/g, ""))})`;
  }
  // The tenant may have been deleted meanwhile.
  if (master.store.get("record")?.instance !== record.instance) return;

  if (status !== undefined && status >= 200 && status < 300) {
    queue.remove(logout);
    const message = `The client ${client} was told to end ${sid ? `the session ${sid}` : "all of the member's sessions"}.`;
    return master.note({ type: "sign_out", code: "back_channel", actor: SYSTEM, message, memberId });
  }
  const message = `A logout token for the client ${client} got ${received}, and is tried again for a day. Check its backChannelLogoutUri, and that the app can fetch our JWKS.`;
  master.warn([{ code: "back_channel_failed", message }]);
  for (const abandoned of new Set(queue.postpone(logout, status === undefined).map((one) => one.memberId))) {
    const message = `The client ${client} took no logout token for a day, so the member ${abandoned} may still be signed in there. End their sessions in that app.`;
    master.warn([{ code: "back_channel_abandoned", message }], { memberId: abandoned });
  }
}
