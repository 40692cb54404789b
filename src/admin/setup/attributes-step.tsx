/** Mapping the attributes that a test sign-in did not recognize. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { attributeSections } from "../settings/fields.ts";
import { settingsRoutes } from "../ui/settings-form.tsx";
import { setupPage } from "./steps.tsx";
import { type FinishedTest, findTest } from "./test-sign-ins.ts";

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
