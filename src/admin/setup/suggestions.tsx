/**
 * Settings that would make more of what an IdP sent in a test sign-in. Emails and groups decide access, so a sign-in
 * never guesses at them: a person sees the guess here, with its evidence, and chooses.
 */

import type { JSX } from "hono/jsx/jsx-runtime";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Settings } from "../../policy/record.ts";
import type { Attribute } from "../../protocol/saml/claims.ts";
import { PERSISTENT, TRANSIENT } from "../../protocol/saml/values.ts";
import { isEmailAddress, readProfile, type Sent } from "../../state/directory/profile.ts";
import { mayChange } from "../access.ts";
import { type FinishedTest, getTest, patchDraft } from "../tenants/drafts.ts";
import { Action, Card } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";

interface Suggestion {
  /** What was seen, and what the change would do. */
  finding: string;
  label: string;
  /** Whole settings, to stand in place of the present ones. */
  changes: Partial<Settings>;
}

const MAX_CANDIDATES = 3;

/** The comma is last, as names that are joined by another mark may hold commas of their own. */
const SEPARATORS = ["\n", ";", "|", ","];
/** A distinguished name begins with an attribute type and "=" (RFC 4514, section 3). */
const DN_START = /^\s*[A-Za-z\d][\w.-]*\s*=/;
const WHOLE_DN = /^\s*[A-Za-z\d][\w.-]*\s*=.*,\s*[A-Za-z\d][\w.-]*\s*=/;

const GROUPS_NAME = /group|role|team|member.?of|membership|entitlement|affiliation/i;
const ABOUT_GROUPS = /groups\.link|has.?groups|primary.?group|role.?session/i;
const SOMEONE_ELSE = /manager|supervisor|sponsor|assistant|secretary|approver|owner/i;

export function suggestionsFor(sent: Sent, settings: Settings): Suggestion[] {
  const { emails, groups, groupsUnknown } = readProfile(sent, settings);
  return [
    ...stableNameId(sent, settings),
    ...(emails.length === 0 ? [...emailInNameId(sent, settings), ...emailAttributes(sent, settings)] : []),
    ...(groups.length === 0 && !groupsUnknown ? groupAttributes(sent, settings) : []),
    ...joinedGroups(groups),
  ];
}

function stableNameId({ nameId }: Sent, settings: Settings): Suggestion[] {
  const asked = settings.nameId?.format;
  if (nameId?.format !== TRANSIENT || (asked !== undefined && asked !== TRANSIENT)) return [];
  const finding =
    "The NameID is transient, so it is different at every sign-in. Setting nameId.format asks the IdP for one that lasts.";
  return [
    { finding, label: "Ask for a persistent NameID", changes: { nameId: { ...settings.nameId, format: PERSISTENT } } },
  ];
}

function emailInNameId({ nameId }: Sent, settings: Settings): Suggestion[] {
  if (!nameId || !isEmailAddress(nameId.value)) return [];
  const finding = `No email address was found, but the NameID ${quote(nameId.value)} looks like one. Setting nameId.isEmail makes it the email.`;
  return [
    { finding, label: "Use the NameID as the email", changes: { nameId: { ...settings.nameId, isEmail: true } } },
  ];
}

function emailAttributes({ attributes }: Sent, settings: Settings): Suggestion[] {
  const addresses = withValues(attributes).filter(
    (one) => one.values.every(isEmailAddress) && !isNamed(one, SOMEONE_ELSE) && !isNamed(one, GROUPS_NAME),
  );
  return likeliest(addresses, /mail/i).map(({ name, values }) => ({
    finding: `No email address was found, but ${quote(name)} holds ${quoteAll(values)}. Use it only if people cannot edit it themselves.`,
    label: `Read emails from ${quote(name)}`,
    changes: { attributes: { ...settings.attributes, emails: name } },
  }));
}

function groupAttributes({ attributes }: Sent, settings: Settings): Suggestion[] {
  const named = withValues(attributes).filter((one) => isNamed(one, GROUPS_NAME) && !isNamed(one, ABOUT_GROUPS));
  return likeliest(named, /group|member/i).map(({ name, values }) => ({
    finding: `No groups were found, but ${quote(name)} holds ${quoteAll(values)}. Use it only if people cannot edit it themselves.`,
    label: `Read groups from ${quote(name)}`,
    changes: { attributes: { ...settings.attributes, groups: name } },
  }));
}

/** An IdP that sends several values has not joined them, whatever marks they hold. */
function joinedGroups([only, ...others]: string[]): Suggestion[] {
  if (only === undefined || others.length > 0 || /^\s*[[{]/.test(only)) return [];
  for (const groupSeparator of SEPARATORS) {
    const parts = only
      .split(groupSeparator)
      .map((part) => part.trim())
      .filter(Boolean);
    const cutsDn = DN_START.test(only) && !parts.every((part) => WHOLE_DN.test(part));
    if (parts.length < 2 || cutsDn) continue;
    const finding = `The groups arrived as one value, ${quote(only)}. Setting groupSeparator reads it as ${quoteAll(parts)}.`;
    return [{ finding, label: `Split groups at ${JSON.stringify(groupSeparator)}`, changes: { groupSeparator } }];
  }
  return [];
}

/** One for each name, since some IdPs repeat the attribute for each of its values. */
function withValues(attributes: Attribute[]): Attribute[] {
  return [...Map.groupBy(attributes, ({ name }) => name)]
    .map(([name, all]) => ({
      name,
      friendlyName: all[0]?.friendlyName ?? null,
      values: all.flatMap(({ values }) => values).filter(Boolean),
    }))
    .filter(({ name, values }) => name !== "" && values.length > 0);
}

/** Of a URI, only the last segment says what the attribute is. */
function isNamed({ name, friendlyName }: Attribute, pattern: RegExp): boolean {
  return pattern.test(`${name.slice(name.lastIndexOf("/") + 1)} ${friendlyName ?? ""}`);
}

function likeliest(attributes: Attribute[], pattern: RegExp): Attribute[] {
  return attributes
    .toSorted((a, b) => Number(isNamed(b, pattern)) - Number(isNamed(a, pattern)))
    .slice(0, MAX_CANDIDATES);
}

/** Each suggestion is one click from the draft. */
export const SUGGESTION_ROUTES: Route[] = [
  { method: "POST", path: "/test/:id/suggestion", scopes: ["setup"], run: act(accept, "/test/:id") },
];

/** They follow the draft, so one that is accepted goes, and can lead to the next. */
function offered({ drafted, viewer }: OpenTenant, { signed }: FinishedTest): Suggestion[] {
  const all = signed ? suggestionsFor(signed, drafted.settings) : [];
  return all.filter(({ changes }) => Object.keys(changes).every((setting) => mayChange(viewer, setting)));
}

/** Names the change itself, so that a page which is out of date cannot make another. */
const idOf = ({ changes }: Suggestion): string => JSON.stringify(changes);

export function Suggestions({ tenant, test }: { tenant: OpenTenant; test: FinishedTest }): JSX.Element | null {
  const suggestions = offered(tenant, test);
  if (suggestions.length === 0) return null;
  return (
    <Card heading="Suggested settings" lead="Each button changes only the draft. Test again before you go live.">
      <ul class="plain lines">
        {suggestions.map((suggestion) => (
          <li class="stack tight">
            <p>{suggestion.finding}</p>
            <Action
              to={`${tenant.here}/test/${test.id}/suggestion`}
              fields={{ change: idOf(suggestion), seen: tenant.seen }}
              label={suggestion.label}
              kind="long"
            />
          </li>
        ))}
      </ul>
    </Card>
  );
}

async function accept(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const test = await getTest(context, tenant.record, params.id);
  const chosen = offered(tenant, test).find((suggestion) => idOf(suggestion) === values.change);
  if (chosen) return patchDraft(context, tenant, chosen.changes, values.seen);
  throw new Refusal("conflict", {
    problem: "The draft has changed since this was suggested, and may have it already. Go back and reload the result.",
  });
}
