/** A tenant's SCIM server, inside its Tenant object: it checks the token, keeps the rate, and sees each change delivered. */
import { SECOND } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import { describeFault } from "../credentials/verify.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import { endpointAt } from "./endpoints.ts";
import { errorReply, type ScimReply, type ScimRequest, type ScimStorage, type Sync } from "./request.ts";

export { toSend } from "./request.ts";

/** A change that reaches more Member objects than this is left to the alarm. */
const DELIVERED_AT_ONCE = 100;

/** Entra ID asks for 25 requests a second. The rest of what a Tenant object can do is left for sign-ins. */
const REQUESTS_PER_SECOND = 25;
const BURST = 100;

/** A token bucket. It lives in memory, so it starts full whenever its object does. */
class RateLimit {
  #tokens = BURST;
  #filledAt = 0;

  take(now: number): boolean {
    const earned = (Math.max(now - this.#filledAt, 0) / SECOND) * REQUESTS_PER_SECOND;
    this.#tokens = Math.min(this.#tokens + earned, BURST);
    this.#filledAt = now;
    if (this.#tokens < 1) return false;
    this.#tokens -= 1;
    return true;
  }
}

export class ScimServer {
  readonly #storage: ScimStorage;
  readonly #env: () => MemberEnv;
  readonly #rate = new RateLimit();

  constructor(storage: ScimStorage, env: () => MemberEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  async serve(request: ScimRequest): Promise<ScimReply> {
    try {
      return await this.#answer(request);
    } catch (thrown) {
      const isChanging = thrown instanceof Refusal && thrown.code === "ids_changing";
      const error = isChanging
        ? new ScimError("uniqueness", thrown.diagnosis.problem, thrown.diagnosis.fix ?? "")
        : thrown;
      if (!(error instanceof ScimError)) throw error;
      this.#remember(request, error);
      // The IdP may be repeating a DELETE that was saved but not delivered.
      const repeated = request.method === "DELETE" && error.code === "notFound";
      return { ...errorReply(error), objects: repeated ? await this.#deliver(null) : undefined };
    }
  }

  async #answer(request: ScimRequest): Promise<ScimReply> {
    const sync = this.#authenticate(request);
    if (!this.#rate.take(Date.now())) {
      const problem = `This tenant takes ${REQUESTS_PER_SECOND} SCIM requests a second.`;
      throw new ScimError("rateLimited", problem, "The IdP should wait as Retry-After says, and try again.");
    }
    this.#storage.scimLog.touch(Date.now());
    const handlers = endpointAt(sync, request);
    const handler = handlers.get(request.method);
    if (!handler) {
      const allowed = [...handlers.keys()].join(", ");
      const error = new ScimError("method", "This endpoint does not take that method.", `Use ${allowed}.`);
      return { ...errorReply(error), headers: { Allow: allowed } };
    }
    const reply = await handler();
    // Only the reply to a write has `objects`.
    return reply.objects === undefined ? reply : { ...reply, objects: await this.#deliver(reply.objects) };
  }

  /** The master copy has the last word, so a token that is revoked or a setting that is turned off holds at once. */
  #authenticate({ token, base }: ScimRequest): Sync {
    const storage = this.#storage;
    const record = storage.master.store.get("record");
    if (!record?.idp || !record.settings.scim) {
      throw new ScimError("notFound", "This tenant does not have SCIM.", "Turn on its scim setting.");
    }
    const verdict = storage.tokens.verify({ kind: "scim", hash: token });
    if ("reason" in verdict) {
      throw new ScimError(
        "unauthorized",
        describeFault("scim", verdict),
        "Make a new SCIM token, and give it to the IdP.",
      );
    }
    return { storage, record, issuer: record.idp.entityId, actor: { type: "idp", id: verdict.token.id }, base };
  }

  /**
   * Throws unless a small change has reached its sessions, so that a success means that it holds. A write that changed
   * nothing may be the repeat of one that failed here, so it delivers the newest of what is waiting.
   */
  async #deliver(queued: string[] | null): Promise<string[]> {
    const { master, deliveries } = this.#storage;
    if (queued && queued.length > DELIVERED_AT_ONCE) {
      await master.store.wakeBy(Date.now()).catch(logRetry);
      return [];
    }
    const objects = queued ?? deliveries.newest(DELIVERED_AT_ONCE);
    if (objects.length > 0) await deliveries.deliver(this.#env(), objects);
    return objects;
  }

  #remember({ method, path }: ScimRequest, { code, status, diagnosis }: ScimError): void {
    const { master, scimLog } = this.#storage;
    // IdPs probe for what is absent, and wait out a 429, as a matter of course.
    const routine =
      code === "rateLimited" || (code === "notFound" && /^\/(Users|Groups)\//i.test(path) && method === "GET");
    if (routine || !master.store.get("record")?.settings.scim) return;
    scimLog.addError({ at: Date.now(), request: `${method} ${path}`, status, ...diagnosis });
  }
}
