/** Whom an app's `allow` lets through. */

import { type Diagnosis, quoteAll } from "../base/diagnosis.ts";
import { foldCase } from "../base/text.ts";
import { oncePer } from "../platform/cache.ts";
import type { Allow, AppAllow } from "./record.ts";

/** All that `allow` looks at. */
export interface Memberships {
  groups: string[];
  groupsUnknown: boolean;
  emails: string[];
}

interface Matcher {
  groups: Set<string>;
  emails: Set<string>;
  domains: Set<string>;
}

const matcherOf = oncePer(
  (allow: Allow): Matcher => ({
    groups: new Set(allow.groups),
    emails: new Set(allow.emails?.map(foldCase)),
    domains: new Set(allow.emailDomains?.map(foldCase)),
  }),
);

/** The lists that someone must match, or undefined when all who sign in are admitted. */
export function listsOf(allow: AppAllow | undefined): Allow | undefined {
  return allow === "everyone" ? undefined : allow;
}

/** Any match admits. Groups match exactly; addresses and domains whole, without regard to case. */
export function isAllowed(allow: AppAllow | undefined, { groups, emails }: Memberships): boolean {
  if (!allow || allow === "everyone") return true;
  const matcher = matcherOf(allow);
  return (
    groups.some((group) => matcher.groups.has(group)) ||
    emails.map(foldCase).some((email) => matcher.emails.has(email) || matcher.domains.has(domainOf(email)))
  );
}

/** Empty for anything but one name, one "@" and one domain. */
function domainOf(email: string): string {
  return /^[^@\s]+@([^@]+)$/.exec(email)?.[1] ?? "";
}

export function explainDenial(given: AppAllow | undefined, memberships: Memberships): Diagnosis {
  const allow = listsOf(given) ?? {};
  const { groups, groupsUnknown, emails } = memberships;
  const rules = Object.entries(allow).flatMap(([name, values]) =>
    values?.length ? `${name} ${quoteAll(values)}` : [],
  );
  return {
    problem: "The person matches none of the app's allow rules.",
    expected: rules.join(", or ") || "nothing, as allow is empty",
    received: `groups ${groupsUnknown ? "unknown" : quoteAll(groups)}, and emails ${quoteAll(emails)}`,
    fix: fixFor(allow, memberships),
  };
}

function fixFor(allow: Allow, { groupsUnknown, emails }: Memberships): string {
  if (groupsUnknown) {
    return 'Entra ID sent a link in place of more than 150 groups. Set its groups claim to "Groups assigned to the application".';
  }
  const advice =
    emails.length === 0 && (allow.emails?.length || allow.emailDomains?.length)
      ? "The IdP sent no email. Have it send one, or if the NameID is the address, set nameId.isEmail."
      : "Add them to allow, or have the IdP send the attribute.";
  return `${advice} A change at the IdP shows after their next sign-in.`;
}
