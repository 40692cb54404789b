/** How a tenant is doing, at a glance. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { DAY, iso } from "../../base/time.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { refusalLog } from "../../state/objects/env.ts";
import type { Admin } from "../admin.ts";
import { listEvents } from "../audit/operations.ts";
import { Relative } from "../ui/parts.tsx";
import { warningsOf } from "./tenant-view.ts";
import type { TenantDetails } from "./tenants.ts";

interface Health {
  /** In the last day. Null when the refusal log cannot be reached, as under a flood. */
  refusals: number | null;
  warnings: Warning[];
}

/** Warnings that only a sign-in can raise. The others are worked out from the settings as they are now. */
const FROM_SIGN_INS = ["transient_name_id", "short_session", "groups_overage", "encrypted_attribute"];

export async function healthOf(admin: Admin, tenant: TenantDetails): Promise<Health> {
  const since = Date.now() - DAY;
  const [refusals, { items }] = await Promise.all([
    refusalLog(admin.env, tenant.record)
      .countEvents(since)
      .catch(() => null),
    listEvents(admin, tenant, { type: "warning", since: iso(since), limit: 100 }),
  ]);
  const recent = FROM_SIGN_INS.flatMap((code) => {
    const event = items.find((one) => one.code === code);
    return event ? { code, message: event.message } : [];
  });
  return { refusals, warnings: [...(await warningsOf(admin, tenant)), ...recent] };
}

export const HEALTH_LABELS = ["Status", "IdP certificate", "Last sign-in", "Refusals, 24 h"];

export function healthValues(tenant: TenantDetails, health: Health): Child[] {
  const { record, idpTenant, lastSignInAt } = tenant;
  // During a rollover, the newest certificate is the one that matters.
  const expiry = idpTenant.idp?.certificates
    .map(({ notAfter }) => notAfter)
    .sort()
    .at(-1);
  const none = (text: string): Child => <span class="muted">{text}</span>;
  return [
    <Status connected={idpTenant.idp !== null} warnings={health.warnings.length} />,
    expiry ? (
      <>
        {Date.parse(expiry) > Date.now() ? "Expires" : "Expired"} <Relative at={expiry} />
      </>
    ) : (
      none("None")
    ),
    lastSignInAt ? <Relative at={lastSignInAt} /> : none(idpTenant === record ? "Never" : "At the enterprise"),
    health.refusals ? (
      <a href={`/${record.key}/audit?type=refusal`}>{health.refusals}</a>
    ) : (
      none(health.refusals === 0 ? "None" : "Unknown")
    ),
  ];
}

function Status({ connected, warnings }: { connected: boolean; warnings: number }): JSX.Element {
  if (!connected) return <span class="badge">No IdP yet</span>;
  if (warnings === 0) return <span class="badge good">Healthy</span>;
  return <span class="badge warn">{warnings === 1 ? "1 warning" : `${warnings} warnings`}</span>;
}
