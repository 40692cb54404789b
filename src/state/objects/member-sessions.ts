import { DurableObject } from "cloudflare:workers";
import type { MemberState } from "../directory/member.ts";
import type { LiveSession, Session } from "../sessions/session.ts";
import {
  type AssertedSession,
  type CheckedSession,
  type LogoutTimes,
  type Message,
  SessionStore,
} from "../sessions/store.ts";

/**
 * The sessions of one identity: a NameID under one issuer in one tenant. `SessionStore` explains each method. The Worker
 * exports it as `Member`, the name under which its data is stored, so comments and docs call it a Member object.
 */
export class MemberSessions extends DurableObject {
  readonly #sessions = new SessionStore(this.ctx.storage);

  use(message: Message, assertion?: AssertedSession): ReturnType<SessionStore["use"]> {
    return this.#sessions.use(message, assertion);
  }

  hasUsed(id: string): boolean {
    return this.#sessions.hasUsed(id);
  }

  open(opening: LiveSession, arrivedAt: number): Promise<boolean> {
    return this.#sessions.open(opening, arrivedAt);
  }

  check(id: string): CheckedSession | null {
    return this.#sessions.check(id);
  }

  sessions(): Session[] {
    return this.#sessions.sessions();
  }

  endSession(id: string): boolean {
    return this.#sessions.endSession(id);
  }

  endBrowser(browser: string): LiveSession | null {
    return this.#sessions.endBrowser(browser);
  }

  logOut(request: Message, sessionIndexes: string[], times: LogoutTimes): ReturnType<SessionStore["logOut"]> {
    return this.#sessions.logOut(request, sessionIndexes, times);
  }

  revokeThrough(serial: number): Promise<void> {
    return this.#sessions.revokeThrough(serial);
  }

  update(state: MemberState): Promise<void> {
    return this.#sessions.update(state);
  }

  override alarm(): Promise<void> {
    return this.#sessions.alarm();
  }
}
