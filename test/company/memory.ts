/**
 * One tenant as `gateway.ts` has it, but in memory: the Tenant object's own storage on Node's SQLite, with no HTTP, no
 * signatures and no Member objects. It is about a hundred times as quick.
 */
import { DatabaseSync } from "node:sqlite";
import { sha256Hex } from "../../src/base/hash.ts";
import { Refusal } from "../../src/platform/refusal.ts";
import { ScimError } from "../../src/protocol/scim/errors.ts";
import { patchGroup, patchUser } from "../../src/protocol/scim/patch.ts";
import { SYSTEM } from "../../src/state/audit/log.ts";
import { KEPT_TABLES } from "../../src/state/backup/contents.ts";
import { signPart } from "../../src/state/backup/signing.ts";
import { Snapshot } from "../../src/state/backup/snapshot.ts";
import { Staging } from "../../src/state/backup/staging.ts";
import { judge } from "../../src/state/credentials/verify.ts";
import { ACTIONS, forgetIds, merge } from "../../src/state/directory/actions.ts";
import { deleteUser, saveUser } from "../../src/state/directory/provision.ts";
import { decide, enter } from "../../src/state/directory/sign-in.ts";
import { signInFrom } from "../../src/state/directory/verified-sign-in.ts";
import { TenantStorage } from "../../src/state/objects/tenant-storage.ts";
import { users } from "../../src/state/scim/read.ts";
import { saveGroup } from "../../src/state/scim/write-group.ts";
import { VARIABLES } from "../support/deployment.ts";
import { Fault } from "./gateway.ts";

const HOUR = 3_600_000;
let clock = Date.now();

/** The part of a Durable Object's storage that needs no waiting. */
function objectStorage(database) {
  const [statements, values] = [new Map(), new Map()];
  const exec = (query, ...bindings) => {
    if (!statements.has(query)) statements.set(query, prepare(database, query));
    const run = statements.get(query);
    const rows = run(bindings);
    // Only a SELECT is read raw, so it can be run again.
    return {
      toArray: () => rows,
      raw: () => prepare(database, query, true)(bindings),
      [Symbol.iterator]: () => rows.values(),
    };
  };
  function transactionSync(work) {
    exec("SAVEPOINT work");
    try {
      return work();
    } catch (error) {
      exec("ROLLBACK TO work");
      throw error;
    } finally {
      exec("RELEASE work");
    }
  }
  const kv = {
    get: (name) => values.get(name),
    put: (name, value) => values.set(name, value),
    delete: (name) => values.delete(name),
    list: () => values.entries(),
  };
  return { sql: { exec }, kv, transactionSync };
}

function prepare(database, query, returnArrays = false) {
  if (/;\s*\S/.test(query)) return () => database.exec(query) ?? [];
  if (!/\?\d/.test(query)) {
    const statement = database.prepare(query, { returnArrays });
    return (bindings) => statement.all(...bindings);
  }
  // Node binds numbered parameters only by name.
  let highest = 0;
  const text = query.replace(/\?(\d*)/g, (_all, digits) => {
    const number = Number(digits || highest + 1);
    highest = Math.max(highest, number);
    return `$${number}`;
  });
  const statement = database.prepare(text, { returnArrays, allowUnknownNamedParameters: true });
  return (bindings) => statement.all({ ...[null, ...bindings] });
}

function openEmpty() {
  const database = new DatabaseSync(":memory:");
  const durable = objectStorage(database);
  const storage = new TenantStorage(durable);
  storage.store.transaction(() => {});
  Object.assign(storage.master, { note() {}, warn() {} });
  database.exec("SAVEPOINT empty");
  return { database, durable, storage };
}

export function inMemory() {
  let [object, last] = [null, null];
  return {
    newTenant() {
      // Once tables have changed in a transaction, SQLite prepares every statement anew after each rollback.
      if (!object || last.wasRestored) object = openEmpty();
      object.database.exec("ROLLBACK TO empty");
      for (const name of ["record", "shelf"]) object.storage.store.set(name, undefined);
      last = new Tenant(object.storage, object.durable);
      return last;
    },
  };
}

class Tenant {
  requests = 0;
  hasShelf = true;
  wasRestored = false;
  #storage;
  #durable;
  #answers = new Map();

  constructor(storage, durable) {
    this.#storage = storage;
    this.#durable = durable;
  }

  /** Each request is a minute later than the last. */
  #run(work) {
    const { now } = Date;
    this.requests++;
    this.#answers.clear();
    clock += 60_000;
    Date.now = () => clock;
    try {
      return this.#storage.matching(work);
    } finally {
      Date.now = now;
    }
  }

  /** A member's credentials all get the same answer until the next request. */
  #once(name, ask) {
    if (!this.#answers.has(name)) this.#answers.set(name, ask());
    return this.#answers.get(name);
  }

  api(method, path, body, also = []) {
    const [, kind, id, action = "unlink"] = path.split("/");
    try {
      this.#run(() => {
        if (!kind) return;
        const settling = this.#storage.settling(SYSTEM);
        if (kind === "stable-ids") forgetIds(settling);
        else if (action === "merge") merge(settling, id, body.into);
        else ACTIONS[action.replace("-name", "")](settling, id, body?.name);
      });
      return { ok: true };
    } catch (error) {
      const status = { not_found: 404, conflict: 409 }[error.code];
      if (also.includes(status)) return { ok: false, status };
      throw error instanceof Refusal
        ? new Fault("refused", `The operator's ${method} ${path}: ${error.message}`)
        : error;
    }
  }

  shelve() {
    this.#run(() => this.#storage.shelve([], undefined, SYSTEM));
  }

  undelete() {
    this.#run(() => this.#storage.undelete(this.#storage.shelf, SYSTEM));
  }

  /** Every row goes through a snapshot and through staging, as in a backup that is restored. */
  async purgeAndRestore() {
    const { store, master } = this.#storage;
    const [snapshot, staging] = [new Snapshot(this.#durable, "0"), new Staging(this.#durable)];
    const values = { record: master.record, serial: store.get("serial") };
    const pages = [];
    this.wasRestored = true;
    snapshot.begin(KEPT_TABLES);
    for (let read = snapshot.read({ table: 0 }); read; read = snapshot.read(read.next)) pages.push(read.page);
    this.#run(() => this.#storage.purge(values.record.key, [], []));
    store.stage(store.latestVersion, () => staging.begin("0", { digest: "", choices: { audit: true } }));
    for (const page of pages) staging.add(VARIABLES, "0", signPart(VARIABLES, staging.progress.digest, page));
    await staging.buildIndexes();
    store.adopt(values, [], () => {});
    this.#run(() => master.bringBack(master.record, { id: "0", at: Date.now(), backup: {} }, {}));
  }

  hasMember(id) {
    return this.#storage.directory.byId(id) !== undefined;
  }

  canBeFound(id) {
    const { directory } = this.#storage;
    const member = directory.byId(id);
    const hasId =
      member &&
      directory.stableIds.of(member).some(({ kind, issuer }) => kind !== "externalId" && issuer === member.issuer);
    return Boolean(!member || hasId || member.nameId || member.handle || directory.scimUsers.of(member));
  }

  memberOfUser(id) {
    const { directory, master } = this.#storage;
    const user = id && directory.scimUsers.byId(master.record.idp.entityId, id);
    return user && directory.memberOf(user)?.id;
  }

  connect(entityId, { scim, ...chosen }) {
    const storage = this.#storage;
    const settings = {
      ...chosen,
      tokens: { maxDaysSinceSignIn: 30 },
      scim: scim && { groupKey: "displayName", ...scim },
    };
    const resolved = {
      settings,
      idp: { entityId, certificates: [], validUntil: null, sso: { redirect: entityId }, slo: {}, sloResponse: {} },
    };
    this.#run(() => {
      if (storage.store.get("record")) storage.replace(resolved, SYSTEM, []);
      else
        storage.store.set("record", { key: "orgs/c", instance: "salt", revision: 1, revokedThrough: 0, ...resolved });
    });
    return (method, path, body, also = []) => {
      try {
        return this.#run(() => this.#scim(method, path, body));
      } catch (error) {
        const status = error.code === "ids_changing" ? 409 : error instanceof ScimError && error.status;
        if (also.includes(status)) return {};
        throw status ? new Fault("refused", `The IdP's ${method} ${path} gave ${status} ${error.message}`) : error;
      }
    };
  }

  #scim(method, path, body) {
    const storage = this.#storage;
    const settling = storage.settling(SYSTEM);
    const { directory, issuer, record } = settling;
    const sync = { storage, record, issuer, actor: SYSTEM };
    const [endpoint, id] = path.split("/");
    const shown = (user) => ({ id: user.id, ...user.attributes });
    if (endpoint === "Groups") {
      const [group] = id ? directory.scimGroups.find(issuer, "id", id, 1) : [];
      const none = { replace: false, add: new Set(), remove: new Set() };
      const { attributes, members } = group
        ? patchGroup({ displayName: group.displayName }, body)
        : { attributes: body, members: none };
      return directory.scimGroups.byNumber(saveGroup(sync, group, attributes, members).number);
    }
    if (method === "GET" && !id) {
      const [, name] = /"(.*)"/.exec(new URLSearchParams(path.split("?")[1]).get("filter"));
      return {
        Resources: users(sync)
          .find("userName", name)
          .map((one) => shown(directory.scimUsers.byNumber(one))),
      };
    }
    const user = id && directory.scimUsers.byId(issuer, id);
    if (id && !user) throw new ScimError("notFound", "There is no such user.", "");
    if (method === "DELETE") return deleteUser(settling, user);
    return shown(
      method === "GET" ? user : saveUser(settling, user, method === "PATCH" ? patchUser(user.attributes, body) : body),
    );
  }

  signIn({ issuer, nameId, nameIdFormat, attributes }) {
    const storage = this.#storage;
    const { directory, master, store } = storage;
    const sent = Object.entries(attributes).map(([name, values]) => ({ name, values: [values].flat() }));
    const claims = { issuer, nameId: { value: nameId, format: nameIdFormat }, attributes: sent };
    const object = sha256Hex(`${issuer} ${nameId}`);
    const seen = ({ memberId, handle, profile }) => ({
      member: memberId,
      handle,
      name: profile.fullName,
      groups: profile.groups,
    });
    try {
      return this.#run(() => {
        const now = Date.now();
        const signed = {
          claims: { ...claims, issueInstant: now, sessionNotOnOrAfter: now + 24 * HOUR },
          signers: [],
          warnings: [],
        };
        const signIn = signInFrom(master.record, signed, object, now);
        const member = enter(storage.settling(SYSTEM), decide(directory, master.record, signIn), signIn, "browser");
        const serial = master.nextSerial();
        const token = { id: `token ${serial}`, kind: "personal", memberId: member.id, expiresAt: null };
        store.write(
          "INSERT INTO tokens (id, hash, kind, member_id, body) VALUES (?1, ?1, 'personal', ?2, json_object('name', 'Script'))",
          token.id,
          member.id,
        );
        const isEnded = () =>
          storage.deliveries.endingAfter(object, serial) || (store.get("record")?.revokedThrough ?? Infinity) > serial;
        return {
          ...seen(directory.stateOf(member, 0)),
          session: () =>
            !isEnded() && this.#once(`session ${object}`, () => seen(directory.stateOf(directory.byObject(object), 0))),
          token: () => {
            if (!storage.tokens.find({ kind: "personal", id: token.id })) return undefined;
            const { holder } = this.#once(`token ${member.id}`, () => judge(token, master.record, directory));
            return holder && seen(holder);
          },
        };
      });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { refusal: error.code, event: () => ({ memberId: error.memberId, message: error.message }) };
    }
  }
}
