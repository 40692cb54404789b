/** An IdP that signs people in at once, and tells SCIM of their changes later, in order, as its vendor would. */
import { randomUUID } from "node:crypto";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { asMembers, patchOf } from "../support/scim.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";

const ENTRA = { family: "Entra ID", nameId: "name", externalId: "id", assertsObjectId: true };
const OKTA = { family: "Okta", nameId: "name", externalId: "id" };
const AUTHENTIK = { family: "authentik", nameId: "id", externalId: "id" };

/** `nameId` and `externalId` say what the IdP puts there. `settings` are what the operator adds to `scim` for it. */
export const VENDORS = {
  "Entra ID": ENTRA,
  "Entra ID with opaque NameIDs": { ...ENTRA, nameId: "opaque" },
  "Entra ID with nicknames as externalId": { ...ENTRA, externalId: "name" },
  Okta: OKTA,
  "Okta with transient NameIDs": { ...OKTA, nameId: "transient" },
  authentik: { ...AUTHENTIK, settings: { nameIdMatches: "externalId" } },
  "authentik without nameIdMatches": { ...AUTHENTIK, unmatched: true },
};

export class Idp {
  /** Accounts as they were at each change that SCIM has not been told of, oldest first. */
  queue = [];
  /** By account ID, the `user` ID that SCIM gave it, and the `groups` that it has been added to. */
  links = new Map();
  /** Whose user has each name, once the queue has been sent. */
  userNames = new Map();
  /** Whether one of its accounts belongs to someone who has had a right to a new member since. */
  knowsAbandonedMember = false;
  #groupIds = new Map();

  constructor(vendor) {
    Object.assign(this, VENDORS[vendor], { vendor, entityId: `urn:idp:${vendor.replaceAll(" ", "-")}` });
  }

  /** Whether a sign-in says which account it is, whatever its name. */
  get assertsId() {
    return this.assertsObjectId || this.nameId === "id";
  }

  assertionFor({ id, name, groups }) {
    const address = `${name}@example.com`;
    return {
      issuer: this.entityId,
      nameId: { name: address, id, opaque: `opaque-${id}`, transient: randomUUID() }[this.nameId],
      ...(this.nameId === "transient" && { nameIdFormat: TRANSIENT }),
      attributes: { username: address, groups, ...(this.assertsObjectId && { [OBJECT_ID]: id }) },
    };
  }

  /** With `twice`, the replies are lost, so the IdP remembers nothing of its first try. */
  async tell(account, { twice, pushesGroups }) {
    const before = structuredClone(this.links);
    await this.#tellOnce(account, pushesGroups);
    if (!twice) return;
    this.links = before;
    await this.#tellOnce(account, pushesGroups);
  }

  async #tellOnce(account, pushesGroups) {
    const { id, name, active, deleted } = account;
    const user = { userName: `${name}@example.com`, externalId: account[this.externalId], active };
    const known = this.links.get(id);
    if (deleted) {
      if (known) await this.scim("DELETE", `Users/${known.user}`, undefined, [404]);
      this.links.delete(id);
      return;
    }
    // Okta looks for someone who is assigned again by their name, as it does for a newcomer.
    const remembered = known && !(this.family === "Okta" && account.rehired);
    let userId = remembered && (await this.#update(known.user, user));
    if (!userId && active) userId = await this.#create(user);
    if (!userId) return;
    const groups = known?.user === userId ? known.groups : [];
    // An account whose user has gone to a namesake has none.
    for (const [other, link] of this.links) if (link.user === userId) this.links.delete(other);
    this.links.set(id, { user: userId, groups: active ? account.groups : groups });
    if (active && pushesGroups) await this.#pushGroups(userId, groups, account.groups);
  }

  /** Entra ID and Okta look first. authentik looks only once it has been refused. */
  async #create(user) {
    const adopt = async () => {
      const filter = `userName eq "${user.userName}"`;
      const [found] = (await this.scim("GET", `Users?${new URLSearchParams({ filter })}`)).Resources;
      return found && this.#update(found.id, user);
    };
    const post = async (also) => (await this.scim("POST", "Users", user, also)).id;
    return (this.family === "authentik" && (await post([409]))) || (await adopt()) || post([]);
  }

  /** Gives nothing if the user is gone. Entra ID reads it, and sends only what differs. */
  async #update(id, user) {
    if (this.family !== "Entra ID") return (await this.scim("PUT", `Users/${id}`, user, [404])).id;
    const stored = await this.scim("GET", `Users/${id}`, undefined, [404]);
    const Operations = Object.entries(user)
      .filter(([path, value]) => stored[path] !== value)
      .map(([path, value]) => ({ op: "Replace", path, value: { true: "True", false: "False" }[value] ?? value }));
    return stored.id && Operations.length > 0
      ? (await this.scim("PATCH", `Users/${id}`, { Operations })).id
      : stored.id;
  }

  async #pushGroups(userId, before, after) {
    for (const displayName of new Set([...before, ...after])) {
      if (!this.#groupIds.has(displayName)) {
        this.#groupIds.set(displayName, (await this.scim("POST", "Groups", { displayName })).id);
      }
      const patch = patchOf(after.includes(displayName) ? "add" : "remove", "members", asMembers([userId]));
      await this.scim("PATCH", `Groups/${this.#groupIds.get(displayName)}`, patch);
    }
  }
}
