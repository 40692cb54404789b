/** The JWT and the headers that tell an origin who is asking. Our own headers stay under 6 KB, with the forwarding headers. */

import { importJWK, jwtVerify, SignJWT } from "jose";
import { utf8 } from "../../base/bytes.ts";
import { clip } from "../../base/diagnosis.ts";
import { MINUTE, SECOND } from "../../base/time.ts";
import { expiringCache, oncePer } from "../../platform/cache.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { listsOf } from "../../policy/allow.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { entityIdOf } from "../../policy/names.ts";
import { ATTRIBUTE_CLAIM, type HeaderList } from "../../policy/origin-headers.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { forwardedAttributes, usernameOf } from "../../state/directory/profile.ts";
import { jwksOf, keysOf, signingTokenKey } from "../../state/tenants/keys.ts";
import type { AppContext, Identity, Principal } from "../http/context.ts";

/** For the values that vary by person. The rest of 6,000 is for header names, the token's frame, and the host. */
const BUDGET_BYTES = 5100;
/** For each of `originHeaders`, with its name. nginx and Apache refuse a line of 8 KiB. */
const MAX_HEADER_BYTES = 8000;
const MAX_NAME_LENGTH = 100;
const MAX_EMAILS = 10;
/** A token is handed out for four of its five minutes, so an origin never gets one that is about to expire. */
const REUSE_FOR = 4 * MINUTE;

const issued = expiringCache<{ headers: HeaderList; revision: number }>(2000, REUSE_FOR);
const revisionOf = oncePer(
  ({ idpTenant, tenant, url }: ProtectedApp) => ` ${idpTenant.revision} ${tenant.revision} ${url}`,
);

export async function identityHeaders(context: AppContext, principal: Principal): Promise<HeaderList> {
  const { config, app } = context;
  const key = principal.id + revisionOf(app);
  const known = issued.get(key);
  if (known?.revision === principal.revision) return known.headers;

  const now = Date.now();
  const claims = claimsFor(config, app, principal, now);
  const values = {
    "X-Samlgate-Assertion": await signToken(config, app.idpTenant, claims),
    "X-Forwarded-User": inHeader(claims, "sub"),
    "X-Forwarded-Email": inHeader(claims, "email"),
    "X-Forwarded-Preferred-Username": inHeader(claims, "preferred_username"),
    "X-Forwarded-Groups": inHeader(claims, "groups"),
    "X-Forwarded-Groups-Overflow": claims.groups_overflow ? "true" : "",
  };
  const headers = [...Object.entries(values), ...namedHeaders(context, principal, claims)].filter(
    ([, value]) => value !== "",
  );
  issued.set(key, { headers, revision: principal.revision }, { start: now });
  return headers;
}

/** An app that reads one of its `originHeaders` cannot tell a part from the whole, so each is whole or nothing is sent. */
function namedHeaders(context: AppContext, { member, subject }: Principal, claims: Identity): HeaderList {
  const { rules, idpTenant } = context.app;
  const { emails = [], groups = [], groupsUnknown, fullName } = member?.profile ?? {};
  const attributes = member ? forwardedAttributes(member.profile, idpTenant.settings) : undefined;
  const whole = { ...claims, email: emails[0], name: fullName ?? undefined, groups, attributes };
  return Object.entries(rules.originHeaders ?? {}).map(([name, source]) => {
    if (!("claim" in source)) return [name, ""];
    const value = inHeader(whole, source.claim);
    const bytes = name.length + utf8(value).length;
    const isUnknown = source.claim === "groups" && groupsUnknown;
    if (bytes <= MAX_HEADER_BYTES && !isUnknown) return [name, value];
    const cause = isUnknown
      ? "the identity provider did not send the groups"
      : `it would have more than ${MAX_HEADER_BYTES} bytes`;
    const diagnosis = {
      problem: `The header ${name}, which originHeaders names, cannot be sent whole, as ${cause}.`,
      received: isUnknown ? "a link in place of the groups" : `${bytes} bytes`,
      fix: "Have the IdP send less, such as only the groups that are assigned to this application, or take that header out of originHeaders.",
    };
    context.nameId = subject;
    throw new Refusal("header_incomplete", diagnosis, { memberId: member?.memberId });
  });
}

/** Empty for a claim that the token lacks. */
function inHeader(claims: Identity, claim: string): string {
  const { sub, member_id, email, preferred_username, name = "", groups, attributes = {} } = claims;
  // Apps show this one as it is, and nothing is decided by it.
  if (claim === "name")
    return name
      .toWellFormed()
      .replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, "")
      .trim();
  if (claim === "groups") return groups.map(encodeGroup).join(",");
  if (!claim.startsWith(ATTRIBUTE_CLAIM)) return encode({ sub, member_id, email, preferred_username }[claim] ?? "");
  const values = new Map(Object.entries(attributes)).get(claim.slice(ATTRIBUTE_CLAIM.length));
  return values?.map(encodeGroup).join(",") ?? "";
}

/** Fills the budget in order of importance. A value is sent whole or not at all, except the display name. */
function claimsFor(config: Config, app: ProtectedApp, principal: Principal, now: number): Identity {
  const { member, authentication } = principal;
  const { emails = [], groups = [], groupsUnknown, fullName } = member?.profile ?? {};
  const always = {
    iss: entityIdOf(config, app.idpTenant),
    aud: app.url,
    sub: principal.subject,
    sid: principal.id,
    credential: principal.credential,
    member_id: member?.memberId,
    client_id: principal.clientId,
    preferred_username: usernameOf(member?.handle ?? null, app.idpTenant.settings) ?? undefined,
    auth_time: authentication?.instant ? Math.floor(authentication.instant / SECOND) : undefined,
    ...tokenTimes(principal.expiresAt, now),
  };
  let left = BUDGET_BYTES - inToken(always) - encode(always.sub).length;
  const fits = (bytes: number): boolean => {
    if (bytes > left) return false;
    left -= bytes;
    return true;
  };

  const email = emails.slice(0, 1).find((first) => fits(inToken(first) + encode(first).length));
  const name = [clip(fullName ?? "", MAX_NAME_LENGTH)].find((text) => text !== "" && fits(inToken(text)));
  const sentEmails = emails.slice(0, MAX_EMAILS).filter((one) => fits(inToken(one)));
  const acr = [authentication?.context ?? ""].find((text) => text !== "" && fits(inToken({ acr: text })));
  const groupFits = (group: string): boolean =>
    group.length < left && fits(inToken(group) + encodeGroup(group).length + 1);
  // The groups that the app's own rules name are the ones that it is most likely to want.
  const named = new Set(
    [app.rules, ...(app.rules.pathRules ?? [])].flatMap(({ allow }) => listsOf(allow)?.groups ?? []),
  );
  const namedGroups = groups.filter((group) => named.has(group) && groupFits(group));
  const forwarded = member ? forwardedAttributes(member.profile, app.idpTenant.settings) : undefined;
  const attributes = forwarded && Object.entries(forwarded).filter((attribute) => fits(inToken(attribute)));
  const sent = new Set([...namedGroups, ...groups.filter((group) => !named.has(group) && groupFits(group))]);
  const overflow = groupsUnknown || sent.size < groups.length || undefined;
  return {
    ...always,
    email,
    name,
    emails: sentEmails,
    groups: groups.filter((group) => sent.has(group)),
    groups_overflow: overflow,
    acr,
    attributes: attributes && Object.fromEntries(attributes),
  };
}

/** The bytes that a value and its comma add to the token, in base64. */
function inToken(value: unknown): number {
  return Math.ceil(((utf8(JSON.stringify(value)).length + 1) * 4) / 3);
}

/**
 * Percent-encodes what is outside printable ASCII, "%" itself, and the spaces at either end, which HTTP strips. So two
 * values never look alike.
 */
function encode(value: string): string {
  return value.replace(/[^ -$&-~]+|^ +|(?<! ) +$/g, encodeURIComponent);
}

/** Also what a list parser would split at or strip, so that one group can never read as two. */
function encodeGroup(group: string): string {
  return encode(group).replace(/[,"]/g, encodeURIComponent);
}

const LIFETIME_SECONDS = 300;

/** Five minutes, and never past the credential that it stands for. */
function tokenTimes(credentialEnd: number, now: number): Pick<Identity, "iat" | "exp"> {
  const iat = Math.floor(now / SECOND);
  return { iat, exp: Math.min(iat + LIFETIME_SECONDS, Math.floor(credentialEnd / SECOND)) };
}

/** The ES256 JWT that tells an origin who is asking. */
async function signToken(config: Config, idpTenant: TenantRecord, claims: Identity): Promise<string> {
  const stored = signingTokenKey(idpTenant.tokenKeys, Date.now());
  const key = await keysOf(config, idpTenant).tokenKey(stored);
  return new SignJWT({ ...claims }).setProtectedHeader({ alg: "ES256", typ: "JWT", kid: stored.id }).sign(key);
}

/** The claims of one of this tenant's unexpired tokens, whichever of its apps it was made for. */
export async function verifyOwnToken(config: Config, idpTenant: TenantRecord, token: string): Promise<Identity | null> {
  const keyFor = async ({ kid }: { kid?: string }): ReturnType<typeof importJWK> =>
    importJWK(jwksOf(idpTenant).keys.find((key) => key.kid === kid) ?? {}, "ES256");
  const options = { issuer: entityIdOf(config, idpTenant), algorithms: ["ES256"] };
  const verified = await jwtVerify<Identity>(token, keyFor, options).catch(() => null);
  return verified?.payload ?? null;
}
