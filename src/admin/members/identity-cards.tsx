/** The parts of a member's page that say why this is that person, why they are shut out, and what an operator can do. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import type { TenantRecord } from "../../policy/record.ts";
import { isSameId, isStableExternalId } from "../../state/directory/ids.ts";
import type { LinkedBy } from "../../state/directory/member.ts";
import { Control, freshForm } from "../ui/forms.tsx";
import { Card, Code, Table } from "../ui/parts.tsx";
import type { MemberLink } from "./member-cards.tsx";
import type { MemberView } from "./operations.ts";

const LINKS: Record<LinkedBy, string> = {
  first_sign_in: "Their first sign-in brought it.",
  provisioning: "The IdP provisioned them with it.",
  object_id: "It came with their object ID.",
  subject_id: "It came with their subject-id.",
  external_id: "The SCIM user's externalId matched.",
  user_name: "The SCIM user's userName matched their sign-in.",
  name_id: "It matched a NameID that they had.",
  username: "It came with their username.",
  inheritance: "It took the account over from a former IdP.",
  merge: "Another member was merged into this one.",
};

const STABLE_IDS = {
  objectId: ["Object ID (stable)", "The IdP sent it with a sign-in."],
  subjectId: ["Subject ID (stable)", "The IdP sent it with a sign-in."],
  externalId: ["Earlier external ID", "A SCIM user of theirs had it."],
} as const;

function hasStableExternalId({ scimUser, stableIds }: MemberView, { settings }: TenantRecord): boolean {
  const id = scimUser?.externalId;
  return !!id && (isStableExternalId(id, settings) || stableIds.some(({ value }) => isSameId(value, id)));
}

function whyThisPerson(member: MemberView, tenant: TenantRecord): string {
  const { issuer, stableIds, scimUser, nameId, username } = member;
  if (issuer !== tenant.idp?.entityId) {
    return tenant.settings.inheritAccountsFrom
      ? "This member belongs to a former IdP. The first person at the present one with their ID or their name takes the account over, unless they had left."
      : "This member belongs to a former IdP. Only someone with their object ID can sign in as them.";
  }
  if (stableIds.some((id) => id.issuer === issuer && id.kind !== "externalId")) {
    return "Each of their sign-ins has an ID that cannot pass to anyone else. They keep this account under any name, and someone else who gets their name does not get it.";
  }
  if (hasStableExternalId(member, tenant)) {
    return "Their SCIM user has an ID that cannot pass to anyone else, and SCIM says which name is theirs. They keep this account when they are renamed or rehired.";
  }
  if (scimUser) {
    return "They are known by the name that SCIM gives them, so they keep this account when they are renamed. If the IdP gives their user to someone else, only an ID would show it.";
  }
  if (!nameId && !username) return "They have no name and no ID left, so nobody can sign in as this member.";
  return "They are known by their name alone, so whoever the IdP signs in under it is this member. If it passes to someone else, say so below before that person signs in.";
}

export function Identities({ member, tenant }: { member: MemberView; tenant: TenantRecord }): JSX.Element {
  const { identities, stableIds, scimUser } = member;
  const how = (link: LinkedBy | null): string => (link ? LINKS[link] : "It was linked before this was recorded.");
  const row = (kind: string, link: string, value: string | null, issuer = member.issuer): (string | JSX.Element)[] => [
    kind,
    value === null ? "It changes at each sign-in." : <Code text={value} />,
    issuer === tenant.idp?.entityId ? issuer : `${issuer} (a former IdP)`,
    link,
  ];
  const externalId = hasStableExternalId(member, tenant) ? "External ID (stable)" : "External ID";
  const rows = [
    ...identities.map((one) =>
      row(one.transient ? "Transient NameID" : "NameID", how(one.linkedBy), one.nameId, one.issuer),
    ),
    ...(scimUser ? [row("SCIM user", how(scimUser.linkedBy), scimUser.userName)] : []),
    ...(scimUser?.externalId ? [row(externalId, "Their SCIM user has it.", scimUser.externalId)] : []),
    ...stableIds.map(({ kind, value, issuer }) => row(STABLE_IDS[kind][0], STABLE_IDS[kind][1], value, issuer)),
  ];
  return (
    <Card heading="Identities" lead={whyThisPerson(member, tenant)}>
      {scimUser?.disputed && (
        <p class="notice warn">
          The SCIM user <Code text={scimUser.userName} /> may be someone else's, because the sign-ins do not agree with
          it. It gives this member no name, email or group until the IdP's next sync or a sign-in settles that. If it is
          someone else's, release the name below.
        </p>
      )}
      <Table columns={["Kind", "Value", "IdP", "How it was linked"]} rows={rows}>
        <p>They have none left.</p>
      </Table>
    </Card>
  );
}

/** For a member who is shut out. */
export function whyOut(member: MemberView, linkTo: MemberLink): Child {
  const { id, suspendedAs, deactivatedAs, onlyIdpCanRestore } = member;
  if (suspendedAs === id) return "This member is suspended, and cannot sign in.";
  if (suspendedAs) {
    return [
      "This member cannot sign in, because they have a name or an ID of the suspended member ",
      linkTo(suspendedAs),
      ". On that page, restore them if the two are one person, and otherwise release the name.",
    ];
  }
  if (deactivatedAs && deactivatedAs !== id) {
    return [
      "This member cannot sign in, because they have a name or an ID of ",
      linkTo(deactivatedAs),
      ", whom the IdP has removed. Restore this member if that did not mean them.",
    ];
  }
  if (onlyIdpCanRestore) {
    return "The IdP has deactivated this member, and only it can let them in again. If it has made a new user for them, merge the two members. If their sign-ins have an ID, you can instead restore them under that user's name.";
  }
  if (deactivatedAs)
    return "An IdP removed this member, and has no user for them that could undo it. Restore them if they are back.";
  return "This member cannot sign in until the IdP provisions them.";
}

export function RestoreAs({ to }: { to: string }): JSX.Element {
  return (
    <details>
      <summary>Restore them under a name…</summary>
      <form class="stack" method="post" action={to}>
        <p class="muted">
          Use this if they should be in, and come with a name that someone else was shut out under, or that the IdP has
          made a new user for. The name is taken from whoever is shut out under it.
        </p>
        <Control form={freshForm()} name="name" id="restored-name" label="The name that they sign in with" required />
        <p class="row">
          <button type="submit">Restore under this name</button>
        </p>
      </form>
    </details>
  );
}

export function ReleaseName({ to }: { to: string }): JSX.Element {
  return (
    <details>
      <summary>Someone else has this name now…</summary>
      <form class="stack" method="post" action={to}>
        <p class="muted">
          The next person who signs in under the name gets a member of their own. This member keeps their IDs and any
          suspension, and their sessions and personal tokens end.
        </p>
        <Control
          form={freshForm()}
          name="name"
          label="Name"
          hint="Leave it empty to release every name that they have."
        />
        <p class="row">
          <button class="danger" type="submit">
            Release the name
          </button>
        </p>
      </form>
    </details>
  );
}
