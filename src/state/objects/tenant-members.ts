/** A tenant's members. Each change is one transaction, and is then carried to the sessions that it concerns. */

import { quote } from "../../base/diagnosis.ts";
import { readableTime } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ResolvedSettings, TenantRecord } from "../../policy/record.ts";
import { type Actor, memberActor, type NewEvent, SYSTEM } from "../audit/log.ts";
import { newlyRefused } from "../directory/candidates.ts";
import { type Consequences, consequencesOf } from "../directory/consequences.ts";
import type { MemberQuery } from "../directory/directory.ts";
import type { LinkedIdentity, StableId } from "../directory/identities.ts";
import { type LinkedBy, type Member, type Profile, suspension } from "../directory/member.ts";
import { extendSuspension, mergeMembers, type Settling } from "../directory/settle.ts";
import { decide, enter, type SignInPreview, type VerifiedSignIn } from "../directory/sign-in.ts";
import { identifiers } from "../directory/tombstones.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import { requireIssuedSinceRestore } from "../tenants/restored.ts";
import type { TenantSettings } from "./tenant-settings.ts";
import type { TenantStorage } from "./tenant-storage.ts";

/** The reply of `admit`. */
export interface Admitted {
  member: Member;
  /** The member's profile in the directory. Null means that it is the one in the assertion. */
  newerProfile: Profile | null;
  serial: number;
  /** The member's other Member objects, whose sessions this sign-in has changed. */
  updated: string[];
  /** The master copy's, which the edge may not have yet. */
  revokedThrough: number;
  /** Set when the NameID has just come from another member. Ending their sessions must not stop this one. */
  takenOverAt?: number;
  /** A revocation that has not reached this NameID's object. It may be of its last holder, so the edge must deliver it. */
  endsThrough?: number;
}

/** The reply of `details`. */
export interface MemberDetails {
  member: Member;
  profile: Profile;
  /** The names of its Member objects. */
  objects: string[];
  scimUser?: { id: string; userName: string; externalId: string | null; linkedBy: LinkedBy | null };
  identities: LinkedIdentity[];
  stableIds: StableId[];
}

export type MemberAction = "revoke" | "suspend" | "restore" | "unlink";

const MEMBER_EVENTS: Record<MemberAction, Omit<NewEvent, "actor">> = {
  revoke: { type: "revocation", code: "member", message: "All of the member's sessions were ended." },
  suspend: { type: "revocation", code: "suspended", message: "The member was suspended, and their sessions ended." },
  restore: { type: "member", code: "restored", message: "The member was restored." },
  unlink: { type: "revocation", code: "unlinked", message: "The member was unlinked, and their profile erased." },
};

/** How many of the latest sign-ins a preview looks at, so that its cost does not grow with the tenant. */
const SIGN_INS_FOR_PREVIEWS = 100;

export class TenantMembers {
  readonly #storage: TenantStorage;
  readonly #settings: TenantSettings;
  readonly #env: () => MemberEnv;

  constructor(storage: TenantStorage, settings: TenantSettings, env: () => MemberEnv) {
    this.#settings = settings;
    this.#storage = storage;
    this.#env = env;
  }

  /** Gives a verified sign-in its member and its serial number. */
  async admit(signIn: VerifiedSignIn, browser: string, address?: string): Promise<Admitted> {
    const { store, master, deliveries } = this.#storage;
    await this.#settings.catchUp();
    requireIssuedSinceRestore(master.record, signIn.issuedAt);
    const admitted = store.transaction(() => this.#enter(signIn, browser, address));
    const { member, updated } = admitted;
    const endsThrough = deliveries.endingAfter(signIn.object, admitted.revokedThrough);
    if (endsThrough || updated.length > 0 || this.#storage.hasNewsForClients) await store.retrySoon();
    // The new session brings any other change to its own object. The alarm sees to it if that session never opens.
    const others = updated.filter((object) => object !== signIn.object);
    if (others.length > 0) await deliveries.deliver(this.#env(), others).catch(logRetry);
    if (endsThrough) await deliveries.deliver(this.#env(), [signIn.object]).catch(logRetry);
    if (member.suspended) throw suspension(member.id);
    return { ...admitted, updated: others, endsThrough: endsThrough && deliveries.endingAfter(signIn.object, 0) };
  }

  #enter(signIn: VerifiedSignIn, browser: string, address: string | undefined): Admitted {
    const { master, directory, deliveries } = this.#storage;
    const { record } = master;
    const decision = decide(directory, record, signIn);
    const members = decision.match.resolution.accounts.flatMap(({ member }) => member ?? []);
    const live = members.flatMap((one) => directory.identities.liveObjectsOf(one));
    const before = decision.member && live.length > 0 && JSON.stringify(directory.stateOf(decision.member, 0));
    const settling = this.#settling(SYSTEM);
    const member = enter(settling, decision, signIn, browser);
    if (member.suspended) settling.effects.endSessions(member);
    const { objects: ended } = settling.effects;
    const serial = master.nextSerial();
    const state = directory.stateOf(member, 0);
    const behind = members.length > 1 || (before && before !== JSON.stringify(state)) ? live : [];
    if (behind.length > 0) deliveries.add(behind, { serial, endsSessions: false });

    if (!member.suspended) {
      const about = { memberId: member.id, nameId: member.nameId };
      const message = `${quote(member.nameId)} signed in until ${readableTime(signIn.sessionEnd)}.`;
      master.note({ type: "sign_in", actor: memberActor(member.id), message, ...about, address });
      master.warn(decision.warnings, about);
    }
    return {
      member,
      newerProfile: state.profile,
      serial,
      revokedThrough: record.revokedThrough,
      updated: [...behind, ...ended],
      takenOverAt: ended.includes(signIn.object) ? serial : undefined,
    };
  }

  /** What `admit` would decide if `record` were live. */
  tryAdmit(record: TenantRecord, signIn: VerifiedSignIn): SignInPreview {
    const { directory } = this.#storage;
    const { member, profile, username, warnings } = decide(directory, record, signIn, true);
    return { member, profile, username, warnings };
  }

  consequences(resolved: ResolvedSettings): Promise<Consequences> {
    const { store, master, directory } = this.#storage;
    return consequencesOf(store, directory, master.record, resolved);
  }

  /** The IDs of those who signed in lately, and whose next sign-in these settings would refuse. */
  newlyRefused(resolved: ResolvedSettings): string[] {
    const { directory, master } = this.#storage;
    return newlyRefused(directory, master.record, resolved, this.#storage.latestToSignIn(SIGN_INS_FOR_PREVIEWS));
  }

  search(query: MemberQuery): Promise<Member[]> {
    return this.#storage.directory.search(query);
  }

  byIds(ids: string[]): Member[] {
    return ids.flatMap((id) => this.#storage.directory.byId(id) ?? []);
  }

  objectsNamed(issuer: string, nameId: string): string[] {
    return this.#storage.directory.identities.objectsNamed(issuer, nameId);
  }

  transientObjectsIn(browser: string): string[] {
    return this.#storage.directory.identities.transientObjectsIn(browser);
  }

  /** The holders of these addresses, and if `withShared` of every address that members share. */
  async emailHolders(
    emails: string[],
    withShared: boolean,
  ): Promise<{ holders: Map<string, string[]>; members: number }> {
    const { directory } = this.#storage;
    const holders = await directory.emails.holdersOf(withShared ? [...emails, ...directory.emails.shared] : emails);
    return { holders, members: directory.size };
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
      linkedBy: user.linkedBy,
    };
    return {
      member,
      profile: directory.profileOf(member),
      objects: directory.identities.objectsOf(member),
      scimUser,
      identities: directory.identities.of(member),
      stableIds: directory.stableIds.of(member),
    };
  }

  /** Returns the Member objects whose sessions it has ended. If one cannot be reached it throws, and the alarm goes on. */
  act(id: string, action: MemberAction, actor: Actor): Promise<string[]> {
    const { master, directory } = this.#storage;
    return this.#change(actor, ({ effects }) => {
      // A suspension outlives a member whom the IdP has deleted, and can be lifted under their old ID.
      const lifted = (action === "restore" || action === "unlink") && directory.tombstones.liftSuspension(id);
      if (lifted && !directory.byId(id)) return master.note({ ...MEMBER_EVENTS.restore, actor, memberId: id });
      const member = this.#find(id);
      if (action === "revoke" || action === "unlink") effects.revoke(member);
      if (action === "suspend" || action === "restore") directory.setSuspended(member, action === "suspend");
      if (action === "suspend") {
        effects.endSessions(member);
        extendSuspension(directory, master.record, member, effects);
      }
      if (action === "unlink") {
        const names = directory.tombstones.identifiersOf(member);
        directory.tombstones.add(
          [...names, ...identifiers("username", member.handle)],
          "unlinked",
          member.issuer,
          member,
        );
        if (member.provisioning === "deactivated")
          directory.tombstones.add(names, "deprovisioned", member.issuer, member);
        directory.remove(member);
      }
      effects.note(action === "unlink" ? { ...member, nameId: "" } : member, MEMBER_EVENTS[action]);
    });
  }

  /** Returns what `act` does. */
  merge(id: string, into: string, actor: Actor): Promise<string[]> {
    const { master, directory } = this.#storage;
    return this.#change(actor, (settling) => {
      const member = mergeMembers(settling, this.#find(id), this.#find(into));
      if (member.suspended) extendSuspension(directory, master.record, member, settling.effects);
    });
  }

  async #change(actor: Actor, work: (settling: Settling) => void): Promise<string[]> {
    const { store, deliveries } = this.#storage;
    this.#storage.tokens.requireLive(actor);
    const settling = this.#settling(actor);
    store.transaction(() => work(settling));
    await store.retrySoon();
    await deliveries.deliver(this.#env(), settling.effects.objects);
    return settling.effects.objects;
  }

  #settling(actor: Actor): Settling {
    const { directory, master } = this.#storage;
    return { directory, effects: this.#storage.effects(actor), issuer: master.record.idp?.entityId ?? "" };
  }

  #find(id: string): Member {
    const member = this.#storage.directory.byId(id);
    if (!member) throw new Refusal("not_found", { problem: `This tenant has no member ${quote(id)}.` });
    return member;
  }
}
