/**
 * Whether a caller may make a request of an app, and why. The gate, open connections, OAuth, the access check and every
 * page that says who gets in all ask here. Every request does, so a reason's text is built only when it is asked for.
 */
import { type Diagnosis, quote, quoteAll } from "../base/diagnosis.ts";
import { explainDenial, isAllowed, type Memberships } from "./allow.ts";
import { type ProtectedApp, takesTokens } from "./apps.ts";
import { type NumberedRule, nameOfRule } from "./path-rules.ts";
import type { OidcClient } from "./record.ts";
import {
  asksForStepUp,
  missedStepUp,
  nameOfRequirement,
  type Requirement,
  type SignedIn,
  tenantRequirements,
} from "./step-up.ts";

/** The start of a service token's subject, which its ID follows. */
export const SERVICE_SUBJECT = "service-token:";

/** Who is asking. Only a session has a sign-in. */
export interface Caller extends Partial<SignedIn> {
  credential: "session" | "personal_token" | "service_token" | "oauth_token";
  /** The credential's ID, and the JWT's `sid`. */
  id: string;
  /** The JWT's `sub`, which for a member is their NameID. */
  subject: string;
  /** Null when the credential stands for no person. */
  member: { profile: Memberships } | null;
  /** The URLs of the only apps that a token opens. A session has no such limit. */
  apps?: string[];
}

/** With neither, it is a request for the app as a whole. */
interface AccessRequest {
  /** Those of the app's `pathRules` that it matches. */
  rules?: NumberedRule[];
  /** The OpenID Connect client that it signs in to, whose `allow` applies in place of the app's. */
  client?: OidcClient;
}

/** "step_up" means that only a new sign-in would meet the requirement. No sign-in lifts "fail". */
type Result = { result: "pass" } | { result: "fail" | "step_up"; explain(): Diagnosis };

/** The result of one check: of `allow`, of a tenant's `authnContext`, or of a rule. */
export type Reason = Result & { requirement?: Requirement; rule?: NumberedRule };
export type Objection = Exclude<Reason, { result: "pass" }>;

interface Evaluation {
  reasons: Reason[];
  /** The first check that fails. */
  denial?: Objection;
  /** The first check that needs a new sign-in. The caller gets in only if there is neither. */
  stepUp?: Objection;
}

type App = Pick<ProtectedApp, "url" | "rules" | "tenant" | "idpTenant">;

const PASS: Result = { result: "pass" };

export function evaluate(app: App, caller: Caller, { rules = [], client }: AccessRequest = {}): Evaluation {
  const reasons: Reason[] = [client ? checkClient(client, caller) : checkApp(app, caller)];
  // A token met the tenant's authnContext when it was made.
  if (caller.credential === "session") {
    for (const requirement of tenantRequirements(app)) {
      reasons.push({ requirement, ...checkSignIn(app, requirement, caller) });
    }
  }
  for (const rule of rules) reasons.push({ requirement: rule, rule, ...checkRule(app, rule, caller) });
  return { reasons, denial: firstWith(reasons, "fail"), stepUp: firstWith(reasons, "step_up") };
}

/** A member in a browser. Without a `session`, they meet no requirement for a sign-in. */
export function callerOf({
  member,
  session,
}: {
  member: { nameId: { value: string }; profile: Memberships };
  session?: SignedIn & { id: string };
}): Caller {
  const { id = "", createdAt, authentication } = session ?? {};
  return { credential: "session", id, subject: member.nameId.value, member, createdAt, authentication };
}

function firstWith(reasons: Reason[], result: Objection["result"]): Objection | undefined {
  return reasons.find((reason): reason is Objection => reason.result === result);
}

function fail(explain: () => Diagnosis): Result {
  return { result: "fail", explain };
}

function checkApp(app: App, { credential, id, subject, member, apps }: Caller): Result {
  if ((apps && !apps.includes(app.url)) || (!member && credential !== "service_token")) {
    return fail(() => ({
      problem: `The token ${id} is not for this app.`,
      expected: quoteAll(apps ?? [app.url]),
      received: quote(app.url),
    }));
  }
  if (!member) return PASS;
  // An origin that reads only the subject could not tell such a member from a service token.
  if (takesTokens(app) && subject.startsWith(SERVICE_SUBJECT)) {
    return fail(() => ({
      problem: `A NameID cannot begin with "${SERVICE_SUBJECT}" where tokens are on.`,
      fix: "Have the IdP send another.",
    }));
  }
  const { allow } = app.rules;
  return isAllowed(allow, member.profile) ? PASS : fail(() => explainDenial(allow, member.profile));
}

function checkClient({ id, allow }: OidcClient, { member }: Caller): Result {
  if (member && isAllowed(allow, member.profile)) return PASS;
  return fail(() => ({
    ...(member && explainDenial(allow, member.profile)),
    problem: `The person matches none of the allow rules of the client ${id}.`,
  }));
}

function checkRule(app: App, rule: NumberedRule, caller: Caller): Result {
  const { id, member } = caller;
  if (!member) {
    if (rule.serviceTokens === true) return PASS;
    return fail(() => ({
      problem: `The rule ${nameOfRule(rule)}, does not let the service token ${id} pass.`,
      fix: "Set serviceTokens in that rule.",
    }));
  }
  if (isAllowed(rule.allow, member.profile)) return checkSignIn(app, rule, caller);
  return fail(() => ({
    ...explainDenial(rule.allow, member.profile),
    problem: `The rule ${nameOfRule(rule)}, does not allow this person.`,
  }));
}

/** A member's token misses every rule that asks for a sign-in. */
function checkSignIn(app: App, requirement: Requirement, caller: Caller): Result {
  if (!asksForStepUp(requirement)) return PASS;
  const { credential, createdAt = 0, authentication } = caller;
  const missed =
    credential === "session"
      ? missedStepUp(requirement, { createdAt, authentication }, app.idpTenant.settings, Date.now())
      : { expected: "a browser's session", received: "a token", fix: "Use a browser, or a service token." };
  if (!missed) return PASS;
  const explain = (): Diagnosis => ({
    problem: `The ${nameOfRequirement(requirement)} needs a new sign-in.`,
    ...missed,
  });
  return { result: "step_up", explain };
}
