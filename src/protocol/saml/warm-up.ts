/**
 * V8 compiles a function when it is first called, and that is most of what an isolate's first verification costs. This
 * has it done ahead of time, on a sample that no key has signed and whose results are thrown away.
 */
import { toBase64, utf8 } from "../../base/bytes.ts";
import { adopt } from "../xml/read-canonical.ts";
import { DSIG, ENVELOPED, EXCLUSIVE_C14N, RSA_SHA256, SHA256 } from "../xmlsec/algorithms.ts";
import { soleAssertion } from "./authenticate.ts";
import { readClaims } from "./claims.ts";
import { examine, type Policy } from "./examine.ts";
import { parsePosted } from "./message.ts";
import { RULES } from "./rules.ts";
import { BEARER, SAML, SAMLP, SUCCESS } from "./values.ts";

const TIME = "2000-01-01T00:00:00Z";
const SAMPLE = `<p:Response xmlns:p="${SAMLP}" ID="r" IssueInstant="${TIME}">
<p:Status><p:StatusCode Value="${SUCCESS}"/></p:Status>
<Assertion xmlns="${SAML}" ID="a" IssueInstant="${TIME}"><Issuer>-</Issuer>
<Signature xmlns="${DSIG}"><SignedInfo>
<CanonicalizationMethod Algorithm="${EXCLUSIVE_C14N}"/><SignatureMethod Algorithm="${RSA_SHA256}"/><Reference URI="#a">
<Transforms><Transform Algorithm="${ENVELOPED}"/><Transform Algorithm="${EXCLUSIVE_C14N}"/></Transforms>
<DigestMethod Algorithm="${SHA256}"/><DigestValue/></Reference></SignedInfo><SignatureValue/></Signature>
<Subject><NameID/><SubjectConfirmation Method="${BEARER}"><SubjectConfirmationData/></SubjectConfirmation></Subject>
<Conditions><AudienceRestriction><Audience/></AudienceRestriction></Conditions><AuthnStatement/>
<AttributeStatement><Attribute><AttributeValue/></Attribute></AttributeStatement>
</Assertion></p:Response>`;

export async function warmUp(policy: Policy): Promise<void> {
  const posted = toBase64(utf8(SAMPLE));
  await examine(posted, policy, 0);
  // The examination stops at the signature. Nothing vouches for the sample, and nothing is kept of what it claims.
  const claims = readClaims({ response: null, assertion: adopt(soleAssertion(parsePosted(posted))) });
  for (const rule of Object.values(RULES)) rule(claims, policy, 0);
}
