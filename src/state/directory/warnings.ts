/** What an operator should hear of how people are matched to members. */
import { quote } from "../../base/diagnosis.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Setup } from "../tenants/record.ts";
import type { Directory } from "./directory.ts";
import type { SamlSubject } from "./identities.ts";
import { howToMerge } from "./member.ts";
import type { Resolution } from "./resolve.ts";

const MOST_DUPLICATES = 20;

export function signInWarnings(
  directory: Directory,
  setup: Setup,
  signIn: SamlSubject,
  { member, user, linkedBy, possibleMatches }: Resolution,
  isTest: boolean,
): Warning[] {
  const warnings: Warning[] = [];
  const namesake = (possibleMatches.length > 0 ? directory.byFoldedNameId(signIn.issuer, signIn.nameId) : []).find(
    ({ id }) => possibleMatches.some((one) => one.member?.id === id),
  );
  if (namesake) {
    const message = `The NameID ${quote(signIn.nameId)} differs only in case from that of the member ${namesake.id}, so they are two members. If they are one person, merge them and set nameId.ignoreCase.`;
    warnings.push({ code: "name_id_case", message });
  }
  const ways: Record<string, string | false> = {
    inheritance: `inheritance from ${quote(member?.issuer ?? null)}`,
    username: "a transient NameID",
    object_id: Boolean(member?.lastSignInAt) && "their object ID",
  };
  const way = ways[linkedBy.member ?? ""];
  if (way) {
    const message = `The member ${member?.id} ${isTest ? "would be" : "was"} re-linked by ${way}.`;
    warnings.push({ code: "relinked", message });
  }
  return user ? warnings : [...warnings, ...unmatched(directory, setup, signIn)];
}

/** `recent` are the IDs of the members who signed in last. */
export function directoryWarnings(directory: Directory, setup: Setup, recent: () => string[]): Warning[] {
  const issuer = setup.idp?.entityId ?? "";
  const duplicates = directory.stableIds.duplicates(issuer, MOST_DUPLICATES).map((ids) => ({
    code: "duplicate_members",
    message: `The members ${ids.join(" and ")} have the same object ID, so they are one person, and suspending one shuts out both. ${howToMerge(ids[1], ids[0])}`,
  }));
  const members = (setup.settings.scim ? recent() : []).map((id) => directory.byId(id));
  const member = members.find((one) => one?.issuer === issuer && one.provisioning === null && !one.suspended);
  if (!member) return duplicates;
  const [objectId] = directory.stableIds.objectIdsOf(member);
  return [...duplicates, ...unmatched(directory, setup, { ...member, objectId })];
}

type Names = Pick<SamlSubject, "issuer" | "nameId" | "objectId">;

function unmatched(directory: Directory, setup: Setup, names: Names): Warning[] {
  if (!setup.settings.scim || !directory.scimUsers.hasAny(names.issuer)) return [];
  const message = `People sign in whom no SCIM user matches, so the IdP may not be able to deactivate them. ${howToMatch(directory, setup, names)}`;
  return [{ code: "scim_unmatched", message }];
}

export function howToMatch({ scimUsers }: Directory, { settings }: Setup, { issuer, nameId, objectId }: Names): string {
  const matched = settings.scim?.nameIdMatches ?? "userName";
  const other = matched === "userName" ? "externalId" : "userName";
  const wouldMatch =
    other === "externalId" ? scimUsers.byExternalId(issuer, nameId)[0] : scimUsers.named(issuer, nameId);
  if (wouldMatch) return `The NameID is a user's ${other}, so set scim.nameIdMatches to "${other}".`;
  const entra = objectId ? " In Entra ID, map externalId from objectId." : "";
  return `The NameID must be a user's ${matched}, as scim.nameIdMatches says.${entra}`;
}
