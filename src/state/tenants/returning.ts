/** What the Registry sees to when a tenant comes back, from the shelf or from a backup. */
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { EnterpriseRef, TenantRecord } from "../../policy/record.ts";

export interface Returning {
  record: TenantRecord;
  enterprise?: EnterpriseRef;
}

/** `to` is about to sign in people whom `from` has signed in until now, and so must take over its suspensions. */
export interface Handover {
  from: TenantKey;
  to: TenantKey;
}

/** Those that are owed once the tenant `key` is back. Until then, one of the two cannot take part. */
export const HANDOVERS_SCHEMA = `
  CREATE TABLE handovers (key TEXT NOT NULL, "from" TEXT NOT NULL, "to" TEXT NOT NULL, PRIMARY KEY (key, "from", "to")) WITHOUT ROWID;`;

/** `present` is the enterprise that has that one's name now. */
export function requirePlaceFor(config: Config, { record, enterprise }: Returning, present?: EnterpriseRef): void {
  if (record.settings.subdomain && !config.tenantDomain) {
    throw new Refusal("conflict", {
      problem: "This enterprise has a subdomain, and this deployment has no TENANT_DOMAIN.",
      fix: "Set that variable, and then bring it back.",
    });
  }
  const name = `enterprises/${record.settings.enterprise}`;
  if (record.settings.enterprise && !present) {
    const fix = "Undelete or restore that one first.";
    throw new Refusal("conflict", { problem: `There is no enterprise ${name}, which this organization is in.`, fix });
  }
  // An organization knows its enterprise only by name, and would admit the members of any other that has that name.
  if (enterprise && enterprise.instance !== present?.instance) {
    throw new Refusal("conflict", {
      problem: `The tenant ${name} is not the one that this organization was in, and its members would get into the organization's apps.`,
      fix: "Bring back the earlier enterprise in its place first.",
    });
  }
}

/** `earlier` are the states that the tenant is known to have had, in which another may have signed in its people. */
export function handoversSince(earlier: Returning[], now: Returning): Handover[] {
  const signerOf = ({ record: { key, idp, settings }, enterprise }: Returning): TenantKey =>
    settings.enterprise && (!idp || enterprise?.hasIdp) ? `enterprises/${settings.enterprise}` : key;
  return earlier.map((was) => ({ from: signerOf(was), to: signerOf(now) })).filter(({ from, to }) => from !== to);
}
