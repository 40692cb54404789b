/**
 * The console's test sign-in: a real round trip to the IdP under settings that are not live. Those settings travel
 * in the Login object, so the test does not wait for KV. It changes nothing in the tenant, and makes no session.
 */

import { DiagnosedError, quote } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { originOf, STEPS } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { examine, type Signed } from "../../protocol/saml/examine.ts";
import { type Check, checksOf } from "../../protocol/saml/report.ts";
import { sessionEnd } from "../../protocol/saml/values.ts";
import { claimUsername, readProfile } from "../../state/directory/profile.ts";
import type { SignInPreview } from "../../state/directory/sign-in.ts";
import { signInFrom } from "../../state/directory/verified-sign-in.ts";
import { type Env, tenantObject } from "../../state/objects/env.ts";
import { ATTEMPT_LIFETIME, type TestSignInResult } from "../../state/objects/login.ts";
import { memberObjectName } from "../../state/sessions/lookup.ts";
import { isBrowser } from "../http/client.ts";
import type { RequestContext } from "../http/context.ts";
import { Jar } from "../http/cookies.ts";
import { onwardPage } from "../http/pages/notices.tsx";
import { redirect, withCookies } from "../http/responses.ts";
import { findLogin, newLogin, requestIdOf } from "./attempt.ts";
import { idpOf, policyOf, requireUsableNameId, samlResponseIn, sendAuthnRequest } from "./idp.ts";
import { answeredUnsolicited } from "./restart.ts";
import { unknownAttempt } from "./start.ts";

const RELAY_PREFIX = "test-";

/** The console that is asking: at ADMIN_URL, in the portal or on loopback. `path` has this tenant's pages. */
interface Pages {
  origin: string;
  path: string;
  /** The host of `samlgate console` guards its cookie, and the IdP learns a test's ID. So only the browser keeps it. */
  isSecret: boolean;
}

export async function beginTestSignIn(
  env: Env,
  config: Config,
  record: TenantRecord,
  owner: string,
  { origin, path, isSecret }: Pages,
): Promise<Response> {
  const { id, login } = newLogin(env);
  await login.beginTest({ record, resultUrl: `${isSecret ? "" : origin}${path}/test/${id}`, owner });
  if (!isSecret) return sendToIdp(config, record, id);
  const query = new URLSearchParams({ id, console: await config.cookies.seal(origin, sealedFor(id)) });
  return redirect(`${originOf(config, record)}${STEPS}test?${query}`);
}

/** On the ACS's host, on the way to the IdP: the browser is given the console's sealed origin to bring back. */
export async function leaveForTest({ request, url, env, config }: RequestContext): Promise<Response> {
  const [id, sealed] = [url.searchParams.get("id") ?? "", url.searchParams.get("console") ?? ""];
  const testSignIn = (await config.cookies.open(sealed, sealedFor(id))) && (await findLogin(env, id)?.testSignIn());
  if (!testSignIn) throw unknownAttempt();
  const { record } = testSignIn;
  const cookie = new Jar(request, originOf(config, record)).set(cookieOf(id), sealed, ATTEMPT_LIFETIME);
  return withCookies(await sendToIdp(config, record, id), [cookie]);
}

function sendToIdp(config: Config, record: TenantRecord, id: string): Promise<Response> {
  return sendAuthnRequest(config, record, { id: requestIdOf(id), relayState: RELAY_PREFIX + id, force: false });
}

const sealedFor = (id: string): string => `console of test ${id}`;
const cookieOf = (id: string): string => `test-${id.slice(0, 16)}`;

/** Null when the form is not the answer to a test. Only the console shows the result. */
export async function endTestSignIn({ env, config }: RequestContext, form: URLSearchParams): Promise<Response | null> {
  const relayState = form.get("RelayState") ?? "";
  const id = relayState.slice(RELAY_PREFIX.length);
  const login = relayState.startsWith(RELAY_PREFIX) ? findLogin(env, id) : null;
  if (!login) return null;
  const testSignIn = await login.testSignIn();
  if (!testSignIn) throw unknownAttempt();
  const { record, result } = testSignIn;
  // The sender can time this, so one test examines one response.
  if (!result) await login.endTest(await judge(env, config, record, samlResponseIn(form), requestIdOf(id)));
  return redirect(`${STEPS}tested?id=${id}`);
}

/** The step after the ACS: back to the console that began the test. */
export async function returnFromTest({ request, url, env, config }: RequestContext): Promise<Response> {
  const id = url.searchParams.get("id") ?? "";
  const testSignIn = await findLogin(env, id)?.testSignIn();
  if (!testSignIn?.result) throw unknownAttempt();
  const { record, resultUrl } = testSignIn;
  const sealed = new Jar(request, originOf(config, record)).get(cookieOf(id)) ?? "";
  const origin = resultUrl.startsWith("/") ? await config.cookies.open(sealed, sealedFor(id)) : "";
  if (origin === null) throw unknownAttempt();
  // The IdP's `form-action` may allow no redirect beyond the ACS's host.
  return isBrowser(request) ? onwardPage(origin + resultUrl, false) : redirect(origin + resultUrl);
}

async function judge(
  env: Env,
  config: Config,
  record: TenantRecord,
  samlResponse: string,
  requestId: string,
): Promise<TestSignInResult> {
  const at = Date.now();
  const examination = await examine(samlResponse, await policyOf(config, record), at);
  if (!examination.signed) return { at, checks: checksOf(examination), signed: null };
  const { claims, warnings } = examination.signed;
  const checks = [...checksOf(examination), gatewayCheck(record, examination.signed, requestId)];
  const admission = examination.refusal ? null : await tryAdmit(env, record, examination.signed, at);
  const admitted = admission instanceof Refusal ? null : admission;
  const username = claimUsername(claims, record.settings);
  const { handle, handleSource } = admitted?.username ?? {};
  return {
    at,
    checks: [...checks, admissionCheck(admission)],
    signed: {
      nameId: claims.nameId,
      attributes: claims.attributes,
      profile: readProfile(claims, record.settings),
      // A member keeps the username that they have, whatever is asserted now.
      username: username && handle && handleSource ? { handle, source: handleSource } : username,
      sessionEnd: sessionEnd(claims.sessionNotOnOrAfter, at),
      sessionEndAsserted: claims.sessionNotOnOrAfter !== null,
      warnings: admitted?.warnings ?? warnings,
    },
  };
}

async function tryAdmit(env: Env, record: TenantRecord, signed: Signed, at: number): Promise<SignInPreview | Refusal> {
  const object = memberObjectName(record.key, idpOf(record).entityId, signed.claims.nameId?.value ?? "");
  return tenantObject(env, record.key)
    .members.tryAdmit(record, signInFrom(record, signed, object, at))
    .catch(keepRefusal);
}

/** A refusal is one of the test's results, and any other error is a failure to test. */
function keepRefusal(error: unknown): Refusal {
  if (error instanceof DiagnosedError) return toRefusal(error);
  throw error;
}

function admissionCheck(admission: SignInPreview | Refusal | null): Check {
  const check = { rule: "admission", title: "The directory admits this person" };
  if (!admission) return { ...check, result: "not_checked" };
  if (admission instanceof Refusal) return { ...check, result: "failed", ...admission.diagnosis };
  const { member } = admission;
  return { ...check, result: "passed", received: member ? `the member ${member.id}` : "a new member" };
}

/** What the ACS asks beyond the rules. */
function gatewayCheck({ settings }: TenantRecord, { claims, inResponseTo }: Signed, requestId: string): Check {
  const check = { rule: "answer", title: "Can finish this sign-in" };
  try {
    if (claims.nameId) requireUsableNameId(claims.nameId);
    if (inResponseTo === null && settings.unsolicited !== "accept") throw answeredUnsolicited();
    if (inResponseTo !== null && inResponseTo !== requestId) throw unknownAttempt();
  } catch (error) {
    return { ...check, result: "failed", ...keepRefusal(error).diagnosis };
  }
  return { ...check, result: "passed", expected: quote(requestId), received: quote(inResponseTo) };
}
