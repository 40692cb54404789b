/** The second step: the IdP's metadata, linked, uploaded or pasted, or its values by hand. */
import { decodeText } from "../../base/text.ts";
import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import { readCertificates } from "../../protocol/xmlsec/certificates.ts";
import { inField } from "../../state/tenants/idp-source.ts";
import { toValues } from "../../state/tenants/idp-values.ts";
import type { Idp } from "../../state/tenants/record.ts";
import { saveDraft } from "../tenants/drafts.ts";
import { IdpFacts } from "../tenants/overview.tsx";
import { staleForm, trackedForm, WhatWasRead } from "../tenants/stale-form.tsx";
import { ErrorSummary, Field, type Form, freshForm, rejectedForm, Submit, Tick, type Values } from "../ui/forms.tsx";
import { setupPage, stepAfter } from "../ui/layout.tsx";
import { Card } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";

const BINDINGS = { redirect: "HTTP-Redirect", post: "HTTP-POST" };
const TEXT_FIELDS = ["entityId", "ssoUrl", "ssoBinding", "sloUrl", "sloBinding", "sloResponseUrl"] as const;
const BY_HAND_FIELDS = [...TEXT_FIELDS, "certificates", "wantAuthnRequestsSigned"].map((name) => `idp.${name}`);

export const IDP_ROUTES: Route[] = [
  { method: "GET", path: "/setup/idp", scopes: ["idp", "setup"], run: (_context, tenant) => idpPage(tenant) },
  { method: "POST", path: "/setup/idp", scopes: ["idp", "setup"], run: saveIdp },
];

function currentValues(idp: Idp | null): Values {
  if (!idp) return {};
  const settings = toValues(idp);
  return {
    ...Object.fromEntries(TEXT_FIELDS.map((name) => [`idp.${name}`, settings[name] ?? ""])),
    "idp.ssoBinding": settings.ssoBinding ?? "redirect",
    "idp.sloBinding": settings.sloBinding ?? "redirect",
    "idp.certificates": settings.certificates?.join("") ?? "",
    "idp.wantAuthnRequestsSigned": idp.wantAuthnRequestsSigned ? "on" : "",
    "idp.metadataUrl": idp.metadataUrl ?? "",
  };
}

function idpPage(tenant: OpenTenant, submitted: Form = freshForm()): Response {
  const { idp } = tenant.drafted;
  const form = { ...submitted, values: { ...trackedForm(currentValues(idp)).values, ...submitted.values } };
  const post = { method: "post", action: `${tenant.here}/setup/idp`, enctype: "multipart/form-data" } as const;
  return setupPage(
    tenant,
    "idp",
    { status: form.status },
    <>
      <ErrorSummary form={form} />
      {idp && (
        <Card heading="Identity provider">
          <IdpFacts idp={idp} />
        </Card>
      )}
      <Card
        heading={idp ? "Replace it from metadata" : "Import the identity provider's metadata"}
        lead="Link it, upload it or paste it."
      >
        <form class="stack" {...post}>
          <WhatWasRead form={form} />
          <Field
            form={form}
            name="idp.metadataUrl"
            label="Metadata URL"
            placeholder="https://"
            hint="The best choice: it is read again every day, so a new certificate arrives by itself."
          />
          <Field form={form} name="metadataFile" type="file" label="Metadata file" />
          <Field form={form} name="idp.metadataXml" rows={4} label="Metadata XML" />
          <Field
            form={form}
            name="pick"
            label="Entity ID to pick (optional)"
            hint="Only if the metadata describes several identity providers."
          />
          <Submit label="Import and continue" />
        </form>
      </Card>
      <details class="card" open={"idp.ssoUrl" in submitted.values}>
        <summary>Enter the values by hand</summary>
        <form class="stack" {...post}>
          <WhatWasRead form={form} />
          <Field form={form} name="idp.entityId" label="Issuer" hint="The IdP's entity ID." />
          <div class="pair">
            <Field form={form} name="idp.ssoUrl" label="Sign-in URL" />
            <Field form={form} name="idp.ssoBinding" label="Sign-in binding" options={BINDINGS} />
          </div>
          <div class="pair">
            <Field form={form} name="idp.sloUrl" label="Logout URL (optional)" />
            <Field form={form} name="idp.sloBinding" label="Logout binding" options={BINDINGS} />
          </div>
          <Field form={form} name="idp.sloResponseUrl" label="Logout response URL (optional)" />
          <Field
            form={form}
            name="idp.certificates"
            rows={6}
            label="Signing certificates"
            hint="During a rollover, keep both the old and the new."
          />
          <Field form={form} name="certificateFile" type="file" label="Add a certificate file" />
          <Tick form={form} name="idp.wantAuthnRequestsSigned" label="The IdP wants signed requests" />
          <Submit label="Save and continue" />
        </form>
      </details>
    </>,
  );
}

async function saveIdp(context: ConsoleContext, tenant: OpenTenant, { values, files }: Input): Promise<Response> {
  try {
    // A browser cannot refill a file input, so an upload moves into the text box that a rejected form keeps.
    const [metadata, certificate] = [files.get("metadataFile"), files.get("certificateFile")];
    if (metadata) values["idp.metadataXml"] = await inField("metadataFile", async () => decodeText(metadata));
    if (certificate) {
      const added = await inField("certificateFile", () => readCertificates(certificate));
      const typed = values["idp.certificates"];
      const kept = typed ? await inField("idp.certificates", () => readCertificates(typed)) : [];
      values["idp.certificates"] = [...kept, ...added].map(({ pem }) => pem).join("");
    }
    // Each of the page's two forms sends only its own fields.
    const others = "idp.ssoUrl" in values ? ["idp.metadataUrl"] : BY_HAND_FIELDS;
    const stale = staleForm(
      values,
      currentValues(tenant.drafted.idp),
      others.filter((name) => !(name in values)),
    );
    if (stale) return idpPage(tenant, stale);
    const idp = "idp.ssoUrl" in values ? byHand(values) : fromMetadata(values);
    await saveDraft(context, tenant, { idp });
    return redirect(stepAfter(tenant, "idp") ?? tenant.here);
  } catch (error) {
    return idpPage(tenant, rejectedForm(values, error));
  }
}

/** A file or a paste wins over the URL, which may only be there from before. */
function fromMetadata(values: Values): object {
  const entityId = values.pick || undefined;
  if (values["idp.metadataXml"]) return { metadataXml: values["idp.metadataXml"], entityId };
  if (values["idp.metadataUrl"]) return { metadataUrl: values["idp.metadataUrl"], entityId };
  throw refuseField("invalid_request", "idp.metadataUrl", "Give a URL, choose a file or paste the XML.");
}

function byHand(values: Values): object {
  return {
    ...Object.fromEntries(TEXT_FIELDS.map((name) => [name, values[`idp.${name}`] || undefined])),
    certificates: values["idp.certificates"] ? [values["idp.certificates"]] : undefined,
    wantAuthnRequestsSigned: values["idp.wantAuthnRequestsSigned"] === "on",
  };
}
