/** Members, as people know them. */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { TenantRecord } from "../../policy/record.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { Admin } from "../admin.ts";
import { type MemberSummary, summarize } from "./operations.ts";

export function nameOf({ id, fullName, username, emails, nameId }: MemberSummary): string {
  return fullName ?? username ?? emails[0] ?? nameId ?? id;
}

/** Gives a link to a member by name. One who has been erased has only what the caller knows them as. */
export type MemberLink = (id: string, knownAs?: string) => JSX.Element;

/** Looks up all of a page's members in one call. */
export async function memberLinks({ env }: Admin, record: TenantRecord, ids: unknown[]): Promise<MemberLink> {
  const wanted = [...new Set(ids.filter((id) => typeof id === "string"))];
  const members = wanted.length > 0 ? await tenantObject(env, record.key).members.byIds(wanted) : [];
  const names = new Map(members.map((member) => [member.id, nameOf(summarize(member, record))]));
  return (id, knownAs = "A former member") =>
    names.has(id) ? <a href={`/${record.key}/members/${id}`}>{names.get(id)}</a> : <span title={id}>{knownAs}</span>;
}

export function Status({ member: { suspended, provisioning } }: { member: MemberSummary }): JSX.Element {
  const out = suspended ? "Suspended" : provisioning === "deactivated" && "Deactivated";
  return <span class={out ? "badge bad" : "badge good"}>{out || "Active"}</span>;
}
