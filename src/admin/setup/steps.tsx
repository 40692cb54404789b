/** The frame of the steps that connect an IdP. The console and the portal share them. */
import type { Child } from "hono/jsx";
import { displayName } from "../../state/tenants/record.ts";
import { may } from "../access.ts";
import { type Options, tenantPage } from "../ui/layout.tsx";
import type { OpenTenant } from "../ui/route.ts";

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
