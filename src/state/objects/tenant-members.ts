/** A tenant's members. Each change is one transaction, and is then carried to the sessions that it concerns. */

import { quote } from "../../base/diagnosis.ts";
import { readableTime } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { slicesOf } from "../../platform/storage.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { ResolvedSettings, TenantRecord } from "../../policy/record.ts";
import { type Actor, memberActor, SYSTEM } from "../audit/log.ts";
import { allOf, withBans } from "../directory/accounts.ts";
import { ACTIONS, forgetIds, type MemberAction, merge } from "../directory/actions.ts";
import type { Suspensions } from "../directory/bans.ts";
import { type Consequences, consequencesOf, newlyRefused } from "../directory/consequences.ts";
import type { MemberQuery } from "../directory/directory.ts";
import type { LinkedIdentity } from "../directory/identities.ts";
import type { StableId } from "../directory/ids.ts";
import type { Settling } from "../directory/matching.ts";
import type { LinkedBy, Member, Profile } from "../directory/member.ts";
import { isRemoval } from "../directory/rules.ts";
import { Search } from "../directory/search.ts";
import { putOut } from "../directory/settle.ts";
import { decide, enter, type SignInPreview } from "../directory/sign-in.ts";
import type { VerifiedSignIn } from "../directory/verified-sign-in.ts";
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
  scimUser?: { id: string; userName: string; externalId: string | null; linkedBy: LinkedBy | null; disputed: boolean };
  /** Whose removal keeps them out: their own ID, or that of someone whose name or ID they have. */
  deactivatedAs: string | null;
  /** Whether only the IdP can lift it. */
  onlyIdpCanRestore: boolean;
  identities: LinkedIdentity[];
  stableIds: StableId[];
}

export interface DeletedMember extends Pick<MemberDetails, "onlyIdpCanRestore"> {
  isSuspended: boolean;
}

const MEMBERS_IN_SLICE = 200;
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
    const admitted = this.#storage.matching(() => this.#enter(signIn, browser, address));
    const { updated } = admitted;
    const endsThrough = deliveries.endingAfter(signIn.object, admitted.revokedThrough);
    if (endsThrough || updated.length > 0 || this.#storage.hasNewsForClients) await store.retrySoon();
    // The new session brings any other change to its own object. The alarm sees to it if that session never opens.
    const others = updated.filter((object) => object !== signIn.object);
    if (others.length > 0) await deliveries.deliver(this.#env(), others).catch(logRetry);
    if (endsThrough) await deliveries.deliver(this.#env(), [signIn.object]).catch(logRetry);
    return { ...admitted, updated: others, endsThrough: endsThrough && deliveries.endingAfter(signIn.object, 0) };
  }

  #enter(signIn: VerifiedSignIn, browser: string, address: string | undefined): Admitted {
    const { master, directory, deliveries } = this.#storage;
    const { record } = master;
    const decision = decide(directory, record, signIn);
    const members = decision.resolution.accounts.flatMap(({ member }) => member ?? []);
    const live = members.flatMap((one) => directory.identities.liveObjectsOf(one));
    const before = decision.member && live.length > 0 && JSON.stringify(directory.stateOf(decision.member, 0));
    const settling = this.#storage.settling(SYSTEM);
    const member = enter(settling, decision, signIn, browser);
    const { objects: ended } = settling.effects;
    const serial = master.nextSerial();
    const state = directory.stateOf(member, 0);
    const behind = members.length > 1 || (before && before !== JSON.stringify(state)) ? live : [];
    if (behind.length > 0) deliveries.add(behind, { serial, endsSessions: false });

    const about = { memberId: member.id, nameId: member.nameId };
    const message = `${quote(member.nameId)} signed in until ${readableTime(signIn.sessionEnd)}.`;
    master.note({ type: "sign_in", actor: memberActor(member.id), message, ...about, address });
    master.warn(decision.warnings, about);
    return {
      member,
      newerProfile: state.profile,
      serial,
      revokedThrough: record.revokedThrough,
      updated: [...behind, ...ended],
      takenOverAt: deliveries.endingAfter(signIn.object, 0) && ended.includes(signIn.object) ? serial : undefined,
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

  async search(query: MemberQuery): Promise<Member[]> {
    const { directory, master } = this.#storage;
    // Another's ban revokes whomever it comes to bind, so a long list need not try everyone.
    const mayBeBound = (member: Member): boolean =>
      member.revokedAt > 0 && !member.suspended && member.provisioning !== "deactivated";
    return (await directory.search(query)).map((member) =>
      mayBeBound(member) ? withBans(directory, master.record, member) : member,
    );
  }

  /** Those who have a page. One who has been deleted but is still banned has no member. */
  byIds(ids: string[]): [id: string, member?: Member][] {
    const { directory } = this.#storage;
    return ids.flatMap((id): [string, Member?][] => {
      const member = directory.byId(id);
      return member || directory.bans.of(id).length > 0 ? [[id, member]] : [];
    });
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
    const { directory, master } = this.#storage;
    const member = "id" in by ? directory.byId(by.id) : directory.byHandle(by.handle);
    if (!member) return null;
    const search = new Search(directory, master.record);
    const account = search.account(member.id, member);
    const { user } = account;
    const scimUser = user && {
      id: user.id,
      userName: user.attributes.userName,
      externalId: user.attributes.externalId ?? null,
      linkedBy: user.linkedBy,
      disputed: user.disputed,
    };
    const removal = search.bansOn(member).find(isRemoval);
    return {
      member: withBans(directory, master.record, member),
      profile: directory.profileOf(member),
      objects: directory.identities.objectsOf(member),
      scimUser,
      deactivatedAs: account.hasLeft ? member.id : (removal?.owner.id ?? null),
      onlyIdpCanRestore: search.userKeepingOut(account) !== undefined,
      identities: directory.identities.of(member),
      stableIds: account.ids.filter(({ isHash }) => !isHash),
    };
  }

  /** What is left under the ID of someone who has no member any longer. Null if nothing is. */
  deleted(id: string): DeletedMember | null {
    const search = new Search(this.#storage.directory, this.#storage.master.record);
    const account = search.account(id);
    const { member, isSuspended, hasLeft } = account;

    if (member || !(isSuspended || hasLeft)) return null;
    return { isSuspended, onlyIdpCanRestore: search.userKeepingOut(account) !== undefined };
  }

  /** Returns the Member objects whose sessions it has ended. If one cannot be reached it throws, and the alarm goes on. */
  act(id: string, action: MemberAction, actor: Actor, name?: string): Promise<string[]> {
    return this.#change(actor, (settling) => ACTIONS[action](settling, id, name));
  }

  /** Returns what `act` does. */
  merge(id: string, into: string, actor: Actor): Promise<string[]> {
    return this.#change(actor, (settling) => merge(settling, id, into));
  }

  forgetIds(actor: Actor): Promise<string[]> {
    return this.#change(actor, forgetIds);
  }

  suspensions(): Suspensions {
    const { directory, master } = this.#storage;
    const search = new Search(directory, master.liveOrShelved);
    return directory.bans.suspensions((id) => search.plainIdsOf(id));
  }

  /** For a tenant that is about to sign in the people of `from`. Only hashes come, so each member has to be tried. */
  async addSuspensions(suspensions: Suspensions, from: TenantKey, actor: Actor): Promise<void> {
    const { store, master, directory } = this.#storage;
    // A suspension that began here, and has been lifted here since, must not come back.
    const lifted = suspensions.bans.filter(({ memberId, at }) => (directory.byId(memberId)?.revokedAt ?? 0) >= at);
    const liftedIds = new Set(lifted.map(({ memberId }) => memberId));
    const bans = suspensions.bans.filter(({ memberId }) => !liftedIds.has(memberId));
    const ids = [...new Set(bans.map(({ memberId }) => memberId))];
    if (ids.length === 0) return;
    await this.#change(actor, (settling) => {
      directory.bans.addSuspensions({ ...suspensions, bans });
      for (const id of ids) {
        const message = `The member is suspended in ${from}, whose people now sign in here, and so stays out.`;
        master.note({ type: "revocation", code: "suspended", actor, message, memberId: id });
        if (directory.byId(id)?.suspended === false) ACTIONS.suspend(settling, id);
      }
    });
    for await (const [first, last] of slicesOf(store, "members", MEMBERS_IN_SLICE)) {
      const members = directory.list({ after: first - 1, limit: MEMBERS_IN_SLICE }, last);
      await this.#change(actor, (settling) => putOut(settling, members, ids));
    }
  }

  /** The members who have personal tokens or grants, each with all that a ban on them could be stored under. */
  tokenHolders(): [id: string, keys: string[]][] {
    const { store, master, directory } = this.#storage;
    const search = new Search(directory, master.liveOrShelved);
    const holders = store.read<{ id: string }>(
      "SELECT DISTINCT member_id AS id FROM tokens WHERE member_id IS NOT NULL",
    );
    return holders.map(({ id }) => [id, allOf(search.keysOfMember(search.account(id), true))]);
  }

  /** Those of another tenant's `tokenHolders` who are shut out here. */
  banned(holders: [id: string, keys: string[]][]): string[] {
    const { bans } = this.#storage.directory;
    return holders.flatMap(([id, keys]) => (bans.matching(keys).some(({ reason }) => reason !== "unlinked") ? id : []));
  }

  revokeEach(ids: string[], actor: Actor): Promise<string[]> {
    return this.#change(actor, (settling) => {
      for (const id of ids) if (settling.directory.byId(id)) ACTIONS.revoke(settling, id);
    });
  }

  async #change(actor: Actor, work: (settling: Settling) => void): Promise<string[]> {
    const { store, deliveries } = this.#storage;
    this.#storage.tokens.requireLive(actor);
    const settling = this.#storage.settling(actor);
    store.transaction(() => work(settling));
    await store.retrySoon();
    await deliveries.deliver(this.#env(), settling.effects.objects);
    return settling.effects.objects;
  }
}
