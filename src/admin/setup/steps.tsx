/** The frame of the steps that connect an IdP. The console and the portal share them. */
import type { Child } from "hono/jsx";
import { content } from "../../edge/http/responses.ts";
import { metadataResponse } from "../../edge/signin/idp.ts";
import { urlsOf } from "../../policy/names.ts";
import { displayName } from "../../policy/record.ts";
import { may } from "../access.ts";
import { type Options, tenantPage } from "../ui/layout.tsx";
import { Card, Choices, CopyValue, LinkButton } from "../ui/parts.tsx";
import type { ConsoleContext, OpenTenant, Route } from "../ui/route.ts";
import { chosenVendor, VENDORS, type Vendor } from "./vendors.ts";

export const CONNECTING = { scopes: ["idp", "setup"] } as const;

const STEPS = {
  "/setup/values": { label: "Tell the IdP", scopes: ["read", "setup"] },
  "/setup/idp": { label: "Connect the IdP", ...CONNECTING },
  "/setup/test": { label: "Test and go live", ...CONNECTING },
  "/setup-links": { label: "Set-up links", scopes: [] },
} as const;

export function setupPage(
  tenant: OpenTenant,
  step: keyof typeof STEPS,
  options: Partial<Options>,
  body: Child,
): Response {
  const { record, idpTenant, drafted, draft, viewer } = tenant;
  const connected = drafted.idp !== null;
  const done = [connected || step === "/setup/idp", connected, connected && !draft?.changed.includes("idp")];
  const side = Object.entries(STEPS)
    .map(([path, link], index) => ({ ...link, path, current: path === step, done: done[index] }))
    .filter((link) => may(viewer, link));
  const elsewhere = idpTenant !== record && (
    <p class="notice info">
      This organization signs in through its enterprise. Its IdP is set up and tested at{" "}
      <a href={`/${idpTenant.key}/setup/values`}>{displayName(idpTenant)}</a>.
    </p>
  );
  return tenantPage(tenant, "/setup/values", { title: STEPS[step].label, side, ...options }, [elsewhere, body]);
}

// The first step: our values, under the names that each IdP's own screens give them.

export const VALUES_ROUTES: Route[] = [
  { method: "GET", path: "/setup/values", scopes: ["read", "setup"], run: valuesPage },
  {
    method: "GET",
    path: "/metadata.xml",
    scopes: ["read", "setup"],
    run: ({ config }, { idpTenant }) => metadataResponse(config, idpTenant),
  },
  {
    method: "GET",
    path: "/certificate.pem",
    scopes: ["read", "setup"],
    run: (_context, { idpTenant }) => content(idpTenant.samlKeys.at(-1)?.certificate ?? "", "application/x-pem-file"),
  },
];

function valuesPage(context: ConsoleContext, tenant: OpenTenant): Response {
  const vendors = Object.entries(VENDORS);
  const [chosen, vendor] =
    vendors.find(([id]) => id === chosenVendor(context, tenant)) ?? (vendors[0] as [string, Vendor]);
  const urls = urlsOf(context.config, tenant.idpTenant);
  const { here } = tenant;
  const names = Object.fromEntries(vendors.map(([id, { name }]) => [id, name]));
  return setupPage(
    tenant,
    "/setup/values",
    {},
    <Card heading="Give these values to your identity provider">
      <Choices label="Kind of identity provider" to="?idp=" options={names} chosen={chosen} />
      <ol class="numbered">
        {vendor.steps.map(([text, values = {}]) => (
          <li>
            <div class="stack">
              <p>{text}</p>
              {Object.entries(values).map(([label, field]) => (
                <CopyValue label={label} value={urls[field]} />
              ))}
            </div>
          </li>
        ))}
      </ol>
      <div class="row footnote">
        {may(tenant.viewer, CONNECTING) && <LinkButton to={`${here}/setup/idp`} label="Continue" primary />}
        <LinkButton to={`${here}/metadata.xml`} label="Download metadata" download="" />
        <LinkButton to={`${here}/certificate.pem`} label="Download certificate" download="" />
      </div>
    </Card>,
  );
}
