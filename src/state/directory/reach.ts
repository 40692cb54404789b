/** Whom a suspension binds besides its own member. Their next sign-in would be refused, so they must not stay in. */
import type { Setup } from "../tenants/record.ts";
import type { Directory } from "./directory.ts";
import type { Member } from "./member.ts";
import type { Effects } from "./settle.ts";

/** Call it in a transaction, once `suspended` is suspended and `setup` is what will be live. */
export function extendSuspension(directory: Directory, setup: Setup, suspended: Member, effects: Effects): void {
  const issuer = setup.idp?.entityId ?? "";
  const objectIds = directory.stableIds.of(suspended).filter(({ kind }) => kind === "objectId");
  const others = objectIds.flatMap(({ value }) => directory.byStableId(value));
  const isFormer = directory.predecessors.under(setup).binding.includes(suspended.issuer);
  const userName = directory.scimUsers.of(suspended)?.attributes.userName;
  for (const name of isFormer ? [...directory.identities.nameIdsOf(suspended), userName ?? ""] : []) {
    const user = directory.scimUsers.named(issuer, name);
    others.push(...directory.byFoldedNameId(issuer, name), ...[(user && directory.memberOf(user)) || []].flat());
  }
  for (const member of new Map(others.map((one) => [one.id, one])).values()) {
    if (member.issuer !== issuer || member.suspended) continue;
    if (member.suspendedAs) effects.endSessions(member);
    else if (isFormer && !directory.tombstones.exemptionsOf(member).includes(suspended.id)) effects.putOut(member);
    else continue;
    const message = `The member is taken to be the suspended member ${suspended.id}, so their sessions ended.`;
    effects.note(member, { type: "revocation", code: "suspended", message });
  }
}
