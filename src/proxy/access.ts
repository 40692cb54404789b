/** Who and what an app's rules let through. */
import { type Diagnosis, quoteAll } from "../base/diagnosis.ts";
import { foldEmail, type Profile } from "../tenants/directory.ts";
import { isAmbiguous, isUnder, withinTenant } from "../tenants/paths.ts";
import type { Allow } from "../tenants/record.ts";
import type { Site } from "../tenants/sites.ts";

interface Matcher {
  groups: Set<string>;
  emails: Set<string>;
  domains: Set<string>;
}

const matchers = new WeakMap<Allow, Matcher>();

function matcherOf(allow: Allow): Matcher {
  const matcher = matchers.get(allow) ?? {
    groups: new Set(allow.groups),
    emails: new Set(allow.emails?.map(foldEmail)),
    domains: new Set(allow.emailDomains?.map(foldEmail)),
  };
  matchers.set(allow, matcher);
  return matcher;
}

/** Any match admits. Groups match exactly; addresses and domains whole, without regard to case. */
export function isAllowed(allow: Allow | undefined, { groups, emails }: Profile): boolean {
  if (!allow) return true;
  const matcher = matcherOf(allow);
  return (
    emails.map(foldEmail).some((email) => matcher.emails.has(email) || matcher.domains.has(domainOf(email))) ||
    groups.some((group) => matcher.groups.has(group))
  );
}

/** Empty for anything but one name, one "@" and one domain. */
function domainOf(email: string): string {
  return /^[^@\s]+@([^@]+)$/.exec(email)?.[1] ?? "";
}

export function explainDenial(allow: Allow, { groups, groupsUnknown, emails }: Profile): Diagnosis {
  const rules = Object.entries(allow).flatMap(([name, values]) =>
    values?.length ? `${name} ${quoteAll(values)}` : [],
  );
  return {
    problem: "The person matches none of the app's allow rules.",
    expected: rules.join(", or ") || "nothing, as allow is empty",
    received: `groups ${groupsUnknown ? "unknown" : quoteAll(groups)}, and emails ${quoteAll(emails)}`,
    fix: groupsUnknown
      ? 'Entra ID sent a link in place of more than 150 groups. Set its groups claim to "Groups assigned to the application".'
      : "Add them to allow, or have the IdP send the attribute. A change at the IdP shows after their next sign-in.",
  };
}

export function isPublic({ rules, onBaseHost, tenant: { key } }: Site, pathname: string): boolean {
  if (!rules.publicPaths?.length || isAmbiguous(pathname)) return false;
  const asListed = (path: string): string => (onBaseHost ? withinTenant(key, path) : path);
  return rules.publicPaths.some((entry) => isUnder(asListed(pathname), asListed(entry)));
}
