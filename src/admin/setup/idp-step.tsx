/** The second step: the IdP's metadata, linked, uploaded or pasted, or its values by hand. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import { toValues } from "../../policy/idp.ts";
import type { Idp } from "../../policy/record.ts";
import { decodeXml } from "../../protocol/xml/encoding.ts";
import { readCertificates } from "../../protocol/xmlsec/certificates.ts";
import { inField } from "../../state/tenants/idp-source.ts";
import { attributeSections } from "../settings/fields.ts";
import { type FinishedTest, findTest, patchDraft } from "../tenants/drafts.ts";
import { IdpFacts } from "../tenants/overview.tsx";
import { edited, type Fields, Inputs, labelsOf, text, tick, valuesOf } from "../ui/fields.tsx";
import { ErrorSummary, type Form, rejectedForm, Submit, type Values } from "../ui/forms.tsx";
import { Card } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { settingsRoutes, staleForm, trackedForm, WhatWasRead } from "../ui/settings-form.tsx";
import { CONNECTING, setupPage } from "./steps.tsx";

export const IDP_ROUTES: Route[] = [
  { method: "GET", path: "/setup/idp", ...CONNECTING, run: (_context, tenant) => idpPage(tenant) },
  {
    method: "POST",
    path: "/setup/idp",
    ...CONNECTING,
    run: (context, tenant, input) =>
      saveIdp(context, tenant, input).catch((error: unknown) => idpPage(tenant, rejectedForm(input.values, error))),
  },
];

const BINDINGS = { redirect: "HTTP-Redirect", post: "HTTP-POST" };
const half = { half: true };

const FROM_METADATA: Fields = {
  "idp.metadataUrl": text(
    "Metadata URL",
    "This is the best choice: it is read again every day, so a new certificate arrives by itself.",
  ),
  metadataFile: text("Metadata file", "Use this if the IdP offers only a download.", { type: "file" }),
  "idp.metadataXml": text("Metadata XML", "You can also paste the file's text here.", { rows: 4 }),
  pick: text("Entity ID to pick (optional)", "Give this only if the metadata describes several identity providers."),
};

const BY_HAND: Fields = {
  "idp.entityId": text("Issuer", "The IdP may call this its entity ID."),
  "idp.ssoUrl": text("Sign-in URL", "We send people here to sign in.", half),
  "idp.ssoBinding": text("Sign-in binding", "Change this only if the IdP says so.", { ...half, options: BINDINGS }),
  "idp.sloUrl": text("Logout URL (optional)", "With it, signing out here signs people out of the IdP too.", half),
  "idp.sloBinding": text("Logout binding", "Change this only if the IdP says so.", { ...half, options: BINDINGS }),
  "idp.sloResponseUrl": text("Logout response URL (optional)", "Give this only if it differs from the logout URL."),
  "idp.certificates": text("Signing certificates", "During a rollover, keep both the old and the new.", { rows: 6 }),
  certificateFile: text("Add a certificate file", "It is added to those above.", { type: "file" }),
  "idp.wantAuthnRequestsSigned": tick("The IdP wants signed requests", "The IdP then needs our certificate."),
};

export const IDP_FIELDS = { ...FROM_METADATA, ...BY_HAND };

function currentValues(idp: Idp | null): Values {
  if (!idp) return valuesOf(IDP_FIELDS, {});
  const { ssoBinding = "redirect", sloBinding = "redirect", certificates, ...rest } = toValues(idp);
  const derived = { ssoBinding, sloBinding, certificates: certificates?.join(""), metadataUrl: idp.metadataUrl };
  return valuesOf(IDP_FIELDS, { idp: { ...rest, ...derived } });
}

function idpPage(tenant: OpenTenant, rejected?: Form): Response {
  const { idp } = tenant.drafted;
  const form = { errors: [], ...rejected, values: { ...trackedForm(currentValues(idp)).values, ...rejected?.values } };
  const part = (fields: Fields, button: string): JSX.Element => (
    <form class="stack" method="post" action={`${tenant.here}/setup/idp`} enctype="multipart/form-data">
      <WhatWasRead form={form} />
      <Inputs form={form} fields={fields} />
      <Submit label={button} />
    </form>
  );
  return setupPage(
    tenant,
    "/setup/idp",
    { status: form.status },
    <>
      <ErrorSummary form={form} labels={labelsOf(IDP_FIELDS)} />
      {idp && (
        <Card heading="Identity provider">
          <IdpFacts idp={idp} />
        </Card>
      )}
      <Card
        heading={idp ? "Replace it from metadata" : "Import the identity provider's metadata"}
        lead="Link it, upload it or paste it."
      >
        {part(FROM_METADATA, "Import and continue")}
      </Card>
      <details class="card" open={rejected?.values["idp.ssoUrl"] !== undefined}>
        <summary>Enter the values by hand</summary>
        {part(BY_HAND, "Save and continue")}
      </details>
    </>,
  );
}

async function saveIdp(context: ConsoleContext, tenant: OpenTenant, { values, files }: Input): Promise<Response> {
  // A browser cannot refill a file input, so an upload moves into the text box that a rejected form keeps.
  const [metadata, certificate] = [files.get("metadataFile"), files.get("certificateFile")];
  if (metadata) values["idp.metadataXml"] = await inField("metadataFile", async () => decodeXml(metadata));
  if (certificate) {
    const added = await inField("certificateFile", () => readCertificates(certificate));
    const typed = values["idp.certificates"];
    const kept = typed ? await inField("idp.certificates", () => readCertificates(typed)) : [];
    values["idp.certificates"] = [...kept, ...added].map(({ pem }) => pem).join("");
  }
  const stale = staleForm(IDP_FIELDS, values, currentValues(tenant.drafted.idp));
  if (stale) return idpPage(tenant, stale);
  const idp = "idp.ssoUrl" in values ? byHand(values) : fromMetadata(values);
  await patchDraft(context, tenant, { idp }, tenant.seen);
  return redirect(`${tenant.here}/setup/test`);
}

/** A file or a paste wins over the URL, which may only be there from before. */
function fromMetadata(values: Values): object {
  const entityId = values.pick || undefined;
  if (values["idp.metadataXml"]) return { metadataXml: values["idp.metadataXml"], entityId };
  if (values["idp.metadataUrl"]) return { metadataUrl: values["idp.metadataUrl"], entityId };
  throw refuseField("invalid_request", "idp.metadataUrl", "Give a URL, choose a file or paste the XML.");
}

function byHand(values: Values): object {
  const { certificates, ...rest } = edited(BY_HAND, { idp: {} as Values }, values).idp;
  return { ...rest, certificates: certificates && [certificates] };
}

// Mapping the attributes that a test sign-in did not recognize.

const PATH = "/setup/attributes";

export const ATTRIBUTE_ROUTES = settingsRoutes(PATH, { scopes: ["setup"] }, async (context, tenant) => {
  const test = await findTest(context, tenant.record, context.url.searchParams.get("test") ?? "");
  const sent = test?.signed?.attributes.map(({ name }) => name) ?? [];
  const chosen = Object.values(tenant.drafted.settings.attributes ?? {});
  return {
    sections: attributeSections(sent.length > 0 ? [...sent, ...chosen] : []),
    button: "Save and test again",
    next: "/setup/test",
    page: (form, status) => setupPage(tenant, "/setup/test", { title: "Map attributes", status }, form),
  };
});

/** For a test's result: what the IdP's answer did not give, and the way to map it. */
export function Unrecognized({ here, test: { id, signed } }: { here: string; test: FinishedTest }): JSX.Element | null {
  if (!signed) return null;
  const { emails, fullName, groups } = signed.profile;
  const found = { "email address": emails.length > 0, name: fullName, groups: groups.length > 0 };
  const missing = Object.entries(found).flatMap(([what, has]) => (has ? [] : what));
  const link = <a href={`${here}${PATH}?test=${id}`}>Map attributes</a>;
  if (missing.length === 0)
    return (
      <p class="muted">
        The email address, name and groups were all recognized. {link} to change where they are read from.
      </p>
    );
  return (
    <p class="notice warn">
      No {missing.join(" or ")} could be recognized. {link} if your identity provider sends that under another name.
    </p>
  );
}
