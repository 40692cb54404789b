/** Changes to members. Each is one transaction, and is then carried to the sessions that it concerns. */

import { quote } from "../../base/diagnosis.ts";
import { readableTime } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { type Actor, memberActor, type NewEvent } from "../audit/event.ts";
import { type Admission, decide, enter } from "../directory/admission.ts";
import type { Member, Profile } from "../directory/member.ts";
import { identifiersOf, mergeEvent } from "../directory/provisioned/link-user.ts";
import type { VerifiedSignIn } from "../directory/sign-in.ts";
import { hashIdentifiers } from "../directory/tombstones.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { TenantStorage } from "./tenant-storage.ts";

/** The reply of `Tenant.admit`, whose first three fields keep the names that they were released with. */
export interface Admitted {
  account: Member;
  /** The member's profile in the directory. Null means that it is the one in the assertion. */
  newerProfile: Profile | null;
  serial: number;
  /** The member's other Member objects, whose sessions this sign-in has changed. */
  updated?: string[];
  /** The master copy's, which the edge may not have yet. */
  revokedThrough?: number;
}

/** The reply of `Tenant.member`. `account` keeps the name that it was released with. */
export interface MemberDetails {
  account: Member;
  profile: Profile;
  /** The names of its Member objects. */
  objects: string[];
  scimUser?: { id: string; userName: string; externalId: string | null };
}

export type MemberAction = "revoke" | "suspend" | "restore" | "unlink";

const MEMBER_EVENTS: Record<MemberAction, Omit<NewEvent, "actor">> = {
  revoke: { type: "revocation", code: "member", message: "All of the member's sessions were ended." },
  suspend: { type: "revocation", code: "suspended", message: "The member was suspended, and their sessions ended." },
  restore: { type: "member", code: "restored", message: "The member was restored." },
  unlink: { type: "revocation", code: "unlinked", message: "The member was unlinked, and their profile erased." },
};

export class TenantMembers {
  readonly #storage: TenantStorage;
  readonly #env: () => MemberEnv;

  constructor(storage: TenantStorage, env: () => MemberEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  /** Gives a verified sign-in its member and its serial number. */
  async admit(signIn: VerifiedSignIn, browser: string, address: string | undefined): Promise<Admitted> {
    const { store, master, directory, deliveries } = this.#storage;
    const identifiers = await identifiersIn(master.record, signIn);
    const { behind, ...admitted } = store.transaction(() => {
      const admission = decide(directory, master.record, signIn, identifiers);
      const serial = master.nextSerial();
      const { duplicate } = admission;
      const live = [admission.member, duplicate].flatMap((one) => (one ? directory.identities.liveObjectsOf(one) : []));
      const before = admission.member && live.length > 0 && directory.stateOf(admission.member, serial);
      const member = enter(directory, admission, signIn, browser);
      const after = directory.stateOf(member, serial);
      const behind = duplicate || (before && JSON.stringify(before) !== JSON.stringify(after)) ? live : [];
      if (behind.length > 0) deliveries.add(behind, { serial, endsSessions: false });

      const about = { memberId: member.id, nameId: member.nameId };
      const message = `${quote(member.nameId)} signed in until ${readableTime(signIn.sessionEnd)}.`;
      master.note({ type: "sign_in", actor: memberActor(member.id), message, ...about, address });
      if (duplicate?.lastSignInAt) master.note({ ...mergeEvent(duplicate), actor: memberActor(member.id), ...about });
      master.warn(admission.warnings, about);
      return {
        account: member,
        newerProfile: after.profile,
        serial,
        revokedThrough: master.record.revokedThrough,
        behind,
      };
    });
    if (behind.length === 0) return admitted;
    await store.retrySoon();
    // The new session brings the change to its own object. The alarm sees to it if that session never opens.
    const updated = behind.filter((object) => object !== signIn.object);
    await deliveries.deliver(this.#env(), updated).catch(logRetry);
    return { ...admitted, updated };
  }

  /** What `admit` would decide if `record` were live. */
  async tryAdmit(record: TenantRecord, signIn: VerifiedSignIn): Promise<Admission> {
    return decide(this.#storage.directory, record, signIn, await identifiersIn(record, signIn));
  }

  details(by: { id: string } | { handle: string }): MemberDetails | null {
    const { directory } = this.#storage;
    const member = "id" in by ? directory.byId(by.id) : directory.byHandle(by.handle);
    if (!member) return null;
    const user = directory.scimUsers.of(member);
    const scimUser = user && {
      id: user.id,
      userName: user.attributes.userName,
      externalId: user.attributes.externalId ?? null,
    };
    return {
      account: member,
      profile: directory.profileOf(member),
      objects: directory.identities.objectsOf(member),
      scimUser,
    };
  }

  /** Returns the Member objects whose sessions it has ended. If one cannot be reached it throws, and the alarm goes on. */
  async act(id: string, action: MemberAction, actor: Actor): Promise<string[]> {
    const { store, master, directory, deliveries } = this.#storage;
    const [identifiers = [], banned = []] = action === "unlink" ? await this.#identifiersOf(this.#find(id)) : [];
    await store.retrySoon();
    this.#storage.requireLive(actor);
    const objects = store.transaction(() => {
      // A suspension outlives a member whom the IdP has deleted, and can be lifted under their old ID.
      const lifted = (action === "restore" || action === "unlink") && directory.tombstones.liftSuspension(id);
      if (lifted && !directory.byId(id)) {
        master.note({ ...MEMBER_EVENTS.restore, actor, memberId: id });
        return [];
      }
      const member = this.#find(id);
      const ended = action === "restore" ? [] : this.#storage.revoke(member);
      if (action === "revoke" || action === "unlink") this.#storage.tokens.revokeMembers(id, actor);
      if (action === "suspend" || action === "restore") directory.setSuspended(member, action === "suspend");
      if (action === "unlink") {
        const erased = { issuer: member.issuer, at: master.nextSerial() };
        directory.tombstones.add(identifiers, { ...erased, reason: "unlinked" });
        if (member.provisioning === "deactivated")
          directory.tombstones.add(banned, { ...erased, reason: "deprovisioned" });
        directory.remove(member);
      }
      const nameId = action === "unlink" ? undefined : member.nameId || undefined;
      master.note({ ...MEMBER_EVENTS[action], actor, memberId: id, nameId });
      return ended;
    });
    await deliveries.deliver(this.#env(), objects);
    return objects;
  }

  #find(id: string): Member {
    const member = this.#storage.directory.byId(id);
    if (!member) throw new Refusal("not_found", { problem: "This tenant has no such member." });
    return member;
  }

  /** The hashes with their username's, and without it. */
  #identifiersOf(member: Member): Promise<string[][]> {
    const { master, directory } = this.#storage;
    const names = identifiersOf(directory, member);
    return Promise.all([member.handle, null].map((handle) => hashIdentifiers(master.record, { ...names, handle })));
  }
}

function identifiersIn(
  record: TenantRecord,
  { nameId, objectId, transient, username }: VerifiedSignIn,
): Promise<string[]> {
  return hashIdentifiers(record, {
    nameIds: transient && username ? [nameId, username.source] : [nameId],
    objectIds: objectId ? [objectId] : [],
    handle: username?.handle ?? null,
  });
}
