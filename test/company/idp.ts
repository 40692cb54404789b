/** An IdP that signs people in at once, and tells SCIM of them later, as its vendor does by default. */
import { hash, randomUUID } from "node:crypto";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { asMembers, patchOf } from "../support/scim.ts";

export const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
export const SUBJECT_ID = "urn:oasis:names:tc:SAML:attribute:subject-id";

const ENTRA = { family: "Entra ID", nameId: "name", externalId: "nickname", idAttribute: OBJECT_ID, hasGuests: true };
const OKTA = { family: "Okta", nameId: "name", externalId: "id" };
const AUTHENTIK = { family: "authentik", nameId: "id", externalId: "id" };

/** `nameId` and `externalId` say what it puts there. One with no `externalId` has no SCIM. `settings` go into `scim`. */
export const VENDORS = {
  "Entra ID": ENTRA,
  Okta: OKTA,
  authentik: AUTHENTIK,
  Keycloak: { family: "Keycloak", nameId: "name" },
  Google: { family: "Google", nameId: "name" },
  "Entra ID with object IDs as externalId": { ...ENTRA, externalId: "id" },
  "Entra ID with opaque NameIDs": { ...ENTRA, nameId: "opaque", externalId: "id" },
  "Okta with transient NameIDs": { ...OKTA, nameId: "transient" },
  "authentik with nameIdMatches": { ...AUTHENTIK, settings: { nameIdMatches: "externalId" } },
  "Keycloak with subject-id": { family: "Keycloak", nameId: "name", idAttribute: SUBJECT_ID },
};

const asUuid = (hex) => hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
const ID_FORMS = { Okta: (hex) => `00u${hex.slice(0, 17)}`, authentik: (hex) => hex };

export class Idp {
  /** The people whose account has changed since SCIM last took it, oldest first. An account is sent as it is by then. */
  pending = new Set();
  /** By account ID, the `user` ID that SCIM gave it, and the `groups` that it has been added to. */
  links = new Map();
  /** The IdPs that it has ever inherited from. */
  predecessors = [];
  #groupIds = new Map();

  constructor(vendor) {
    Object.assign(this, VENDORS[vendor], { vendor, entityId: `urn:idp:${vendor.replaceAll(" ", "-")}` });
  }

  idOf({ label }, attribute = "id") {
    return (ID_FORMS[this.family] ?? asUuid)(hash("sha256", `${this.vendor} ${label} ${attribute}`));
  }

  /** The ID that their sign-in carries, if it has one. */
  signInIdOf(person) {
    return this.idAttribute || this.nameId === "id" ? this.idOf(person) : undefined;
  }

  /** Their `externalId`, if that is an ID. */
  scimIdOf(person) {
    return this.externalId === "nickname" ? undefined : this.idOf(person, this.externalId);
  }

  userOf(person) {
    return this.links.get(this.idOf(person))?.user;
  }

  isGuest(person) {
    return Boolean(this.hasGuests && person.isGuest);
  }

  assertionFor(person) {
    const [id, address] = [this.idOf(person), person.address];
    return {
      issuer: this.entityId,
      nameId: { name: address, id, opaque: `opaque-${id}`, transient: randomUUID() }[this.nameId],
      ...(this.nameId === "transient" && { nameIdFormat: TRANSIENT }),
      attributes: {
        username: address,
        full_name: person.label,
        groups: person.groups,
        ...(this.idAttribute && { [this.idAttribute]: id }),
      },
    };
  }

  userFor(person) {
    const { name, address, label, status } = person;
    return {
      userName: this.isGuest(person) ? `${name}_example.com#EXT#@corp.example` : address,
      externalId: this.scimIdOf(person) ?? name,
      displayName: label,
      emails: [{ value: address, primary: true }],
      active: status === "working",
    };
  }

  /** Gives the user that it wrote to, as SCIM answered, which `isNew` if it was posted. Null if it sent nothing. */
  async tell(person, pushesGroups) {
    const [id, user] = [this.idOf(person), this.userFor(person)];
    const known = this.links.get(id);
    const deletes = { "Entra ID": ["erased"], authentik: ["gone", "erased"] }[this.family]?.includes(person.status);
    if (deletes && known) return this.#delete(id, known.user, user);
    const written = (known && (await this.#update(known.user, user))) || (user.active && (await this.#create(user)));
    if (!written) return null;
    const groups = known?.user === written.id ? known.groups : [];
    // An account whose user has gone to a namesake has none.
    for (const [other, link] of this.links) if (link.user === written.id) this.links.delete(other);
    this.links.set(id, { user: written.id, groups: user.active ? person.groups : groups });
    // Okta forgets whoever is unassigned, and looks for them by name if they come back.
    if (this.family === "Okta" && person.status !== "on leave" && !user.active) this.links.delete(id);
    if (user.active && pushesGroups) await this.#pushGroups(written.id, groups, person.groups);
    return written.isUnsent && !user.active ? null : written;
  }

  /** Entra ID first disables the user under a name that nobody will want. */
  async #delete(id, userId, { userName, ...user }) {
    const prefix = id.replaceAll("-", "");
    if (this.family === "Entra ID") await this.#update(userId, { ...user, userName: prefix + userName });
    const stored = await this.scim("GET", `Users/${userId}`, undefined, [404]);
    await this.scim("DELETE", `Users/${userId}`, undefined, [404]);
    this.links.delete(id);
    return stored.id ? { ...stored, active: false } : null;
  }

  /** Entra ID and Okta look first. authentik looks only once it has been refused. */
  async #create(user) {
    const adopt = async () => {
      const filter = `userName eq "${user.userName}"`;
      const [found] = (await this.scim("GET", `Users?${new URLSearchParams({ filter })}`)).Resources;
      // Okta puts back what it read, with the new profile.
      const externalId = this.family === "Okta" ? found?.externalId : user.externalId;
      return found && this.#update(found.id, { ...user, externalId });
    };
    const post = async (also) => {
      const made = await this.scim("POST", "Users", user, also);
      return made.id && { ...made, isNew: true };
    };
    return (this.family === "authentik" && (await post([409]))) || (await adopt()) || post([]);
  }

  /** Gives nothing if the user is gone. Okta puts back the `externalId` that it reads, and Entra ID sends only what differs. */
  async #update(id, user) {
    const stored = await this.scim("GET", `Users/${id}`, undefined, [404]);
    if (!stored.id) return null;
    if (this.family === "Okta") return this.scim("PUT", `Users/${id}`, { ...user, externalId: stored.externalId });
    if (this.family !== "Entra ID") return this.scim("PUT", `Users/${id}`, user);
    const Operations = Object.entries(user)
      .filter(([path, value]) => JSON.stringify(stored[path]) !== JSON.stringify(value))
      .map(([path, value]) => ({ op: "Replace", path, value: { true: "True", false: "False" }[value] ?? value }));
    return Operations.length > 0 ? this.scim("PATCH", `Users/${id}`, { Operations }) : { ...stored, isUnsent: true };
  }

  async #pushGroups(userId, before, after) {
    for (const displayName of new Set([...before, ...after])) {
      if (!this.#groupIds.has(displayName)) {
        this.#groupIds.set(displayName, (await this.scim("POST", "Groups", { displayName })).id);
      }
      if (before.includes(displayName) && after.includes(displayName)) continue;
      const patch = patchOf(after.includes(displayName) ? "add" : "remove", "members", asMembers([userId]));
      await this.scim("PATCH", `Groups/${this.#groupIds.get(displayName)}`, patch);
    }
  }
}
