/**
 * All that tests and benchmarks know of the Durable Objects' methods and classes. Prefer HTTP wherever it can show the
 * same thing. Each call takes a stub, or the object itself from inside. A refusal is thrown, with its `code`.
 */
import { client } from "../../src/platform/rpc.ts";
import { OPERATOR } from "../../src/state/audit/log.ts";
import { TenantStorage } from "../../src/state/objects/tenant-storage.ts";
import { ScimServer } from "../../src/state/scim/server.ts";

/** Stands in for the stub that `stub()` gives, and passes each call through `around(call, args)`, whatever its name. */
export function watched(stub, around) {
  const methodNamed =
    (name) =>
    (...args) =>
      around(() => stub()[name](...args), args);
  return new Proxy({}, { get: (_target, name) => (name === "then" ? undefined : methodNamed(name)) });
}

/** The calls of a whole sign-in, in order, as `intercepted` numbers them. */
export const SIGN_IN = {
  "beginning the attempt": "LOGIN 1",
  "using the assertion up": "MEMBER 1",
  "offering the answer": "LOGIN 2",
  "confirming the offer": "LOGIN 3",
  "redeeming the code": "LOGIN 4",
  "admitting the member": "TENANT 1",
  "opening the session": "MEMBER 2",
  "checking the session": "MEMBER 3",
};

const partsOf = (tenant) => client({ getByName: () => tenant }, "");

export const stateOf = (tenant) => partsOf(tenant).settings.state();
/** What a Tenant with this record would answer to the Registry's reading of it. */
export const stateWith = (record) => record;
/** Saves settings that the Registry has not checked against other tenants. */
export const saveUnchecked = async (tenant, key, resolved) =>
  partsOf(tenant).settings.write(key, { target: "live", resolved, actor: OPERATOR });

export const admit = async (tenant, signIn, browser) => partsOf(tenant).members.admit(signIn, browser);
export const emailHolders = async (tenant, emails) => (await partsOf(tenant).members.emailHolders(emails)).holders;
export const serveScim = (tenant, request) => partsOf(tenant).scim.serve(request);

export const createToken = async (tenant, request, actor = OPERATOR) => partsOf(tenant).tokens.create(request, actor);
export const checkToken = (tenant, kind, hash) => partsOf(tenant).tokens.verify({ kind, hash });
export const issueGrant = async (tenant, request) => partsOf(tenant).grants.create(request);

export const recordEvent = (log, event) => partsOf(log).audit.record(event);
export const countEvents = (log) => partsOf(log).audit.countEvents(0);
export const dailyCounts = (log, type) => partsOf(log).audit.dailyCounts(type);

export const tenantKeys = (registry) => registry.list("", "", 1000);
/** Saves over a tenant that must exist, and so is refused if it does not. */
export const saveExisting = async (registry, key, resolved) =>
  registry.writeSettings(key, { target: "live", resolved, actor: OPERATOR, ifMatch: "*" });

export const sessionsIn = (member) => member.sessions();
export const openSession = (member, opening, arrivedAt) => member.open(opening, arrivedAt);
export const checkSession = (member, id) => member.check(id);

// The rest run inside a Tenant, on its `storage`.

export const storedRecord = (storage) => new TenantStorage(storage).master.record;
export const backUpSoon = (storage) => new TenantStorage(storage).master.backups.bringForward(0);
export const lastAutomaticBackup = (storage) => storage.kv.get("backupSchedule")?.last;
export const hasNewsForClients = (storage) => new TenantStorage(storage).hasNewsForClients;
export const recordWarnings = (storage, warnings) => new TenantStorage(storage).master.warn(warnings);

/** Gives a function that serves each SCIM request with a server of its own, so that the rate limit does not apply. */
export function unlimitedScim(storage, env) {
  const parts = new TenantStorage(storage);
  return (request) => new ScimServer(parts, () => env).serve(request);
}
