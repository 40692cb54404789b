/** What a Login object keeps: an attempt to sign in and its answer, a page to return to, an OAuth code or a test sign-in. */

import { DurableObject } from "cloudflare:workers";
import { randomHex } from "../../base/bytes.ts";
import { DAY, MINUTE } from "../../base/time.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { Store } from "../../platform/storage.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { Authentication, Requirement } from "../../policy/step-up.ts";
import type { Attribute, NameId } from "../../protocol/saml/claims.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Check } from "../../protocol/saml/report.ts";
import type { Profile } from "../directory/member.ts";
import type { UsernameClaim } from "../directory/profile.ts";
import type { VerifiedSignIn } from "../directory/verified-sign-in.ts";
import type { SessionRef } from "../sessions/session.ts";
import { renameLoginValues } from "./migrations.ts";

/** A sign-in that a browser has begun. */
export interface Attempt {
  /** What may answer it: an assertion at the ACS, or a session at the tenant's own host. */
  awaits: Answer["kind"];
  /** The instance of the tenant whose sign-in it is. */
  instance: string;
  /** The URL of the app that gets the session, and of that app's finishing step. */
  appUrl: string;
  finishUrl: string;
  returnTo: string;
  /** The page that the person wanted. It differs from `returnTo` when that is a hand-off. */
  destination?: string;
  /** Whether its AuthnRequest had ForceAuthn. Only a response signed for that very request can answer it. */
  forced?: boolean;
  /** What it steps up for. A session must meet them before it may be handed off to this attempt. */
  stepUp?: Requirement[];
  /** The nonce in the binding cookie of the browser that began it. */
  binding: string;
}

export type Answer =
  | {
      kind: "assertion";
      signIn: VerifiedSignIn;
      nameId: NameId;
      sessionIndex: string | null;
      authentication?: Authentication;
    }
  | { kind: "session"; session: SessionRef; revokedThrough?: number };

/** A test sign-in from the console, with the settings that it tries. It can never yield a session. */
interface TestSignIn {
  record: TenantRecord;
  result: TestSignInResult | null;
  /** The page that shows the result, or its path where only the browser knows the origin. */
  resultUrl: string;
  /** Whose draft it tries. */
  owner: string;
}

export interface TestSignInResult {
  at: number;
  checks: Check[];
  /** Null unless a signature verified. */
  signed: {
    nameId: NameId | null;
    attributes: Attribute[];
    profile: Profile;
    username: UsernameClaim | null;
    sessionEnd: number;
    sessionEndAsserted: boolean;
    warnings: Warning[];
  } | null;
}

export const ATTEMPT_LIFETIME = 15 * MINUTE;
/** A code need only last one redirect. */
const CODE_LIFETIME = MINUTE;
/** A tab may be left at the IdP overnight. */
export const DESTINATION_LIFETIME = DAY;

interface Coded {
  code: string;
  answer: Answer;
}

interface Values {
  expiresAt: number;
  attempt: Attempt;
  answer: Coded;
  /** An answer whose assertion may yet prove to be a replay. It counts for nothing until someone shows its code. */
  offer: Coded & { madeAt: number };
  /** An OAuth authorization code, as a hash. It is kept past `usableUntil` so that a replay is known for one. */
  authorization: { proof: string; grant: string; usableUntil: number; used: boolean };
  /** Where links lead back to. It outlives the attempt, and opens nothing. `browsers` name the one that was there. */
  destination: { idpTenant: string; url: string; until: number; browsers: string[] };
  test: TestSignIn;
}

const withCode = ({ finishUrl }: Attempt, code: string): string => `${finishUrl}&code=${code}`;

/** One attempt to sign in. Its ID is no secret. It is answered once, redeemed once, and then keeps only its destination. */
export class Login extends DurableObject<PlatformEnv> {
  /** It has no tables, only the named values. */
  readonly #store = new Store<Values>(this.ctx.storage, ["", () => renameLoginValues(this.ctx, this.env)]);

  async begin(attempt: Attempt): Promise<void> {
    this.#store.set("attempt", attempt);
    if (attempt.destination) this.#setDestination(attempt.instance, attempt.destination, [attempt.binding]);
    await this.#expireLater();
  }

  /** For a sign-out, which has a page to return to and no attempt. */
  async keepDestination(idpTenant: string, url: string, browsers: string[]): Promise<void> {
    this.#setDestination(idpTenant, url, browsers);
    await this.#retire();
  }

  /** Only the browser that was there is told the query and the fragment. `browser` is what its cookies call it. */
  destination(idpTenant: string, browser: string[]): { url: string; isWhole: boolean } | null {
    const kept = this.#store.get("destination");
    if (kept?.idpTenant !== idpTenant || kept.until <= Date.now()) return null;
    const url = kept.browsers.some((name) => browser.includes(name)) ? kept.url : kept.url.replace(/[?#].*/s, "");
    return { url, isWhole: url === kept.url };
  }

  /** The attempt, if it belongs to this tenant and is still waiting for such an answer. */
  pending(idpTenant: string, awaits: Answer["kind"]): Attempt | null {
    const attempt = this.#live("attempt");
    return attempt?.instance === idpTenant && attempt.awaits === awaits && !this.#store.get("answer") ? attempt : null;
  }

  /** Returns where to send the browser that brought the answer: the finishing step, with a new one-time code. */
  answer(idpTenant: string, answer: Answer): string | null {
    const attempt = this.pending(idpTenant, answer.kind);
    if (!attempt) return null;
    const code = randomHex(32);
    this.#setAnswer({ code, answer }, Date.now());
    return withCode(attempt, code);
  }

  /**
   * The first half of `answer`, for a caller that is still finding out whether the assertion is fresh, and that reveals
   * the code only if it is. The attempt stays open to any other answer. There is room for one offer.
   */
  offer(idpTenant: string, answer: Answer): { finishUrl: string; code: string } | null {
    const attempt = this.pending(idpTenant, answer.kind);
    if (!attempt || this.#store.get("offer")) return null;
    const code = randomHex(32);
    this.#store.set("offer", { code, answer, madeAt: Date.now() });
    return { finishUrl: withCode(attempt, code), code };
  }

  /** The second half: the offer with this code becomes the answer, unless another has come first. */
  confirm(code: string): void {
    const offer = this.#store.get("offer");
    if (offer?.code !== code || this.#store.get("answer")) return;
    this.#setAnswer({ code, answer: offer.answer }, offer.madeAt);
    this.#store.set("offer", undefined);
  }

  /**
   * It takes both the code, which only the browser that answered has seen, and the binding, which only the browser
   * that began holds. There is one try: a mismatch burns the code, so `answer` is null and stays out of reach.
   */
  async redeem(
    idpTenant: string,
    app: string,
    code: string,
    bindings: string[],
  ): Promise<{ attempt: Attempt; answer: Answer | null } | null> {
    // The browser may be here before the confirmation.
    this.confirm(code);
    const attempt = this.#live("attempt");
    const coded = this.#store.get("answer");
    if (!coded || attempt?.instance !== idpTenant || attempt.appUrl !== app) return null;
    // An offer that lost to another answer must not burn that one.
    if (this.#store.get("offer")?.code === code) return null;
    const isOwn = bindings.includes(attempt.binding);
    const kept = this.#store.get("destination");
    // The attempt's own cookie is about to be cleared, unless it is the browser's first.
    if (kept && isOwn && bindings[0] !== attempt.binding) {
      this.#store.set("destination", { ...kept, browsers: [attempt.binding, ...bindings.slice(0, 1)] });
    }
    await this.#retire();
    return { attempt, answer: coded.code === code && isOwn ? coded.answer : null };
  }

  /** For an OAuth authorization code, which has no attempt. */
  async keepCode(proof: string, grant: string): Promise<void> {
    this.#store.set("authorization", { proof, grant, usableUntil: Date.now() + CODE_LIFETIME, used: false });
    await this.#expireLater();
  }

  /** Exactly one call is not a replay. Its reply does not leave until the code's use is on disk. */
  redeemCode(proof: string): { grant: string; isReplay: boolean } | null {
    const code = this.#live("authorization");
    if (code?.proof !== proof || (!code.used && code.usableUntil <= Date.now())) return null;
    if (!code.used) this.#store.set("authorization", { ...code, used: true });
    return { grant: code.grant, isReplay: code.used };
  }

  async beginTest(test: Omit<TestSignIn, "result">): Promise<void> {
    this.#store.set("test", { ...test, result: null });
    await this.#expireLater();
  }

  testSignIn(): TestSignIn | null {
    return this.#live("test") ?? null;
  }

  /** The first result stands. */
  endTest(result: TestSignInResult): void {
    const testSignIn = this.#live("test");
    if (testSignIn && !testSignIn.result) this.#store.set("test", { ...testSignIn, result });
  }

  override async alarm(): Promise<void> {
    const expiresAt = this.#store.get("expiresAt") ?? 0;
    await (expiresAt > Date.now() ? this.#store.wakeAt(expiresAt) : this.#retire());
  }

  #setAnswer(coded: Coded, madeAt: number): void {
    this.#store.set("answer", coded);
    this.#store.set("expiresAt", Math.min(this.#store.get("expiresAt") ?? 0, madeAt + CODE_LIFETIME));
  }

  #setDestination(idpTenant: string, url: string, browsers: string[]): void {
    this.#store.set("destination", { idpTenant, url, until: Date.now() + DESTINATION_LIFETIME, browsers });
  }

  /** Deletes all but the destination, and that too once its time is up. */
  #retire(): Promise<void> {
    const until = this.#store.get("destination")?.until ?? 0;
    if (until <= Date.now()) return this.#store.destroy();
    for (const name of ["attempt", "answer", "offer", "expiresAt"] as const) this.#store.set(name, undefined);
    return this.#store.wakeAt(until);
  }

  #live<Name extends "attempt" | "test" | "authorization">(name: Name): Values[Name] | undefined {
    return (this.#store.get("expiresAt") ?? 0) > Date.now() ? this.#store.get(name) : undefined;
  }

  #expireLater(): Promise<void> {
    const expiresAt = Date.now() + ATTEMPT_LIFETIME;
    this.#store.set("expiresAt", expiresAt);
    return this.#store.wakeAt(expiresAt);
  }
}
