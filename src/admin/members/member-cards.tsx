/** Members as people know them, and the parts of a member's page that say how they are known and where they get in. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { organizationsOf } from "../../edge/account/token-apps.ts";
import { callerOf, evaluate } from "../../policy/evaluate.ts";
import type { AppRules, TenantRecord } from "../../policy/record.ts";
import { appsOf } from "../../state/credentials/apps.ts";
import { tenantObject } from "../../state/objects/env.ts";
import { type Admin, isOperator } from "../access.ts";
import { servedApps } from "../apps/apps.ts";
import { describeAllow } from "../apps/fields.tsx";
import { Card, Table } from "../ui/parts.tsx";
import { type MemberSummary, type MemberView, summarize } from "./operations.ts";

export function nameOf({ id, fullName, username, emails, nameId }: MemberSummary): string {
  return fullName ?? username ?? emails[0] ?? nameId ?? id;
}

/** Gives a link to a member by name. One who has been deleted has only what the caller knows them as. */
export type MemberLink = (id: string, knownAs?: string) => JSX.Element;

/** Looks up all of a page's members in one call. */
export async function memberLinks({ env }: Admin, record: TenantRecord, ids: unknown[]): Promise<MemberLink> {
  const wanted = [...new Set(ids.filter((id) => typeof id === "string"))];
  const members = wanted.length > 0 ? await tenantObject(env, record.key).members.byIds(wanted) : [];
  const names = new Map(members.map(([id, member]) => [id, member && nameOf(summarize(member, record))]));
  return (id, knownAs = "A former member") =>
    names.has(id) ? (
      <a href={`/${record.key}/members/${id}`}>{names.get(id) ?? knownAs}</a>
    ) : (
      <span title={id}>{knownAs}</span>
    );
}

export function Status({ member: { suspended, provisioning } }: { member: MemberSummary }): JSX.Element {
  const out = suspended ? "Suspended" : provisioning === "deactivated" && "Deactivated";
  return <span class={out ? "badge bad" : "badge good"}>{out || "Active"}</span>;
}

/** Only the operator is shown the apps of an enterprise's organizations, which are other tenants. */
export async function appsCard(
  admin: Admin,
  record: TenantRecord,
  member: MemberView,
  isOut: boolean,
): Promise<JSX.Element> {
  const organizations = isOperator(admin) && record.idp ? await organizationsOf(admin.env, record.key) : [];
  const apps = [
    ...servedApps(admin.config, record).map((app) => ({ ...app, tenant: record, client: undefined })),
    ...organizations.flatMap((tenant) =>
      appsOf(admin.config, tenant).map((app) => ({ ...app, tenant, client: undefined })),
    ),
    ...(record.settings.oidc?.clients ?? []).map((client) => {
      const rules: AppRules = { allow: client.allow };
      return { url: `${client.name ?? client.id} (OpenID Connect)`, rules, tenant: record, client };
    }),
  ];
  const caller = callerOf({ member: { nameId: { value: member.nameId ?? "" }, profile: member } });
  const rows = apps.map(({ client, ...app }) => {
    const rules = (app.rules.pathRules ?? []).map((rule, index) => ({ ...rule, index }));
    const { reasons, denial } = evaluate({ ...app, idpTenant: record }, caller, { rules, client });
    const admitted = !isOut && (!denial || denial.rule !== undefined);
    const barred = admitted ? reasons.flatMap(({ result, rule }) => (rule && result === "fail" ? rule : [])) : [];
    const exceptions = barred.map(({ paths, methods }) => (
      <p class="small muted">
        Except for {methods?.join(", ")} {paths.join(", ")}
      </p>
    ));
    const verdict = <span class={admitted ? "badge good" : "badge bad"}>{admitted ? "Admitted" : "Not admitted"}</span>;
    return [app.url, describeAllow(app.rules.allow), [verdict, exceptions]];
  });
  return (
    <Card heading="Apps" lead="This follows the live settings, and the groups and emails above.">
      <Table columns={["App", "Who gets in", "This member"]} rows={rows} />
    </Card>
  );
}
