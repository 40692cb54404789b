/** What an operator should hear of how people are matched to members. */
import { quote } from "../../base/diagnosis.ts";
import type { ResolvedSettings } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Directory } from "./directory.ts";
import type { SamlSubject } from "./identities.ts";
import type { Resolution } from "./matching.ts";
import { howToMerge } from "./member.ts";

const MOST_DUPLICATES = 20;

export function signInWarnings(
  directory: Directory,
  resolved: ResolvedSettings,
  signIn: SamlSubject,
  { accounts, provider, displaced, linkedBy }: Resolution,
  isTest: boolean,
): Warning[] {
  const warnings: Warning[] = [];
  const member = accounts[0]?.member;
  const namesake = directory
    .byFoldedNameId(signIn.issuer, signIn.nameId)
    .find(({ id }) => ![...accounts, ...displaced].some((one) => one.id === id));
  if (namesake) {
    const message = `The NameID ${quote(signIn.nameId)} differs only in case from that of the member ${namesake.id}, so they are two members. If they are one person, merge them and set nameId.ignoreCase.`;
    warnings.push({ code: "name_id_case", message });
  }
  const isNewName = member?.lastSignInAt && directory.holderOf(signIn.object)?.id !== member.id;
  const way =
    member && member.issuer !== signIn.issuer
      ? `inheritance from ${quote(member.issuer)}`
      : isNewName && (linkedBy ? "their ID" : signIn.transient && "a transient NameID");
  if (way) {
    const message = `The member ${member?.id} ${isTest ? "would be" : "was"} re-linked by ${way}.`;
    warnings.push({ code: "relinked", message });
  }
  return provider ? warnings : [...warnings, ...unmatched(directory, resolved, signIn)];
}

/** `recent` are the IDs of the members who signed in last. */
export function directoryWarnings(directory: Directory, resolved: ResolvedSettings, recent: () => string[]): Warning[] {
  const issuer = resolved.idp?.entityId ?? "";
  const duplicates = directory.stableIds.duplicates(issuer, MOST_DUPLICATES).map((ids) => ({
    code: "duplicate_members",
    message: `The members ${ids.join(" and ")} have the same object ID, so they are one person, and suspending one shuts out both. ${howToMerge(ids[1], ids[0])}`,
  }));
  const warnings = [...idsChanging(directory), ...duplicates];
  const members = (resolved.settings.scim ? recent() : []).map((id) => directory.byId(id));
  const member = members.find((one) => one?.issuer === issuer && one.provisioning === null && !one.suspended);
  if (!member) return warnings;
  const objectId = directory.stableIds.of(member).find(({ kind }) => kind === "objectId")?.value;
  return [...warnings, ...unmatched(directory, resolved, { ...member, objectId })];
}

export function idsChanging({ idChanges }: Directory): Warning[] {
  const changes = idChanges.recent();
  if (!changes.some(({ refused }) => refused)) return [];
  const replaced = changes.flatMap(({ memberId, refused }) => (refused ? [] : memberId));
  const merging = replaced.length > 0 ? ` Then merge the new members of ${replaced.join(", ")} into those.` : "";
  const message = `The names of many members have come with other IDs within a day, so further ones are being refused. If a mapping was edited or the IdP was rebuilt, have samlgate forget the old IDs: samlgate members TENANT --forget-ids.${merging} If these are new people, do not: release each name instead.`;
  return [{ code: "ids_changing", message }];
}

type Names = Pick<SamlSubject, "issuer" | "nameId" | "objectId">;

function unmatched(directory: Directory, resolved: ResolvedSettings, names: Names): Warning[] {
  if (!resolved.settings.scim || !directory.scimUsers.hasAny(names.issuer)) return [];
  const message = `People sign in whom no SCIM user matches, so the IdP may not be able to deactivate them. ${howToMatch(directory, resolved, names)}`;
  return [{ code: "scim_unmatched", message }];
}

export function howToMatch(
  { scimUsers }: Directory,
  { settings }: ResolvedSettings,
  { issuer, nameId, objectId }: Names,
): string {
  const matched = settings.scim?.nameIdMatches ?? "userName";
  const other = matched === "userName" ? "externalId" : "userName";
  const users = other === "externalId" ? scimUsers.withExternalId(issuer, nameId) : scimUsers.named(issuer, nameId);
  if (users.length > 0) {
    return `The NameID is a user's ${other}, so set scim.nameIdMatches to "${other}".`;
  }
  const entra = objectId ? " In Entra ID, map externalId from objectId." : "";
  return `The NameID must be a user's ${matched}, as scim.nameIdMatches says.${entra}`;
}
