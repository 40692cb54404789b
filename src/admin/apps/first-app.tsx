/** What an empty deployment asks: only enough to put one app at the root of the base host. */

import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import { addTenant } from "../tenants/write.ts";
import { edited, type Fields, Inputs, labelsOf, text, valuesOf } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, rejectedForm, Submit, type Values } from "../ui/forms.tsx";
import { consolePage } from "../ui/layout.tsx";
import { Code } from "../ui/parts.tsx";
import type { ConsoleContext } from "../ui/route.ts";
import { ALLOW, originField, REWRITE_ORIGIN } from "./fields.tsx";
import { NEW_APP } from "./pages.tsx";

/** What the console turns on for a tenant that it creates. The API leaves each setting off unless it is given. */
export const NEW_TENANT = { nameId: { isEmail: true } };

const MAX_SLUG_LENGTH = 63;

function fieldsFor({ config, self }: ConsoleContext): Fields {
  const hint = "People see it on the sign-out and error pages, and it goes in the URLs that your IdP gets.";
  return {
    name: text("Company or team", hint, { placeholder: "Acme", required: true }),
    origin: originField({ url: config.base.origin, page: "", self }),
    allow: ALLOW,
    rewriteOriginHeader: REWRITE_ORIGIN,
  };
}

export function firstAppPage(context: ConsoleContext, submitted?: Form): Response {
  const { hostname, origin } = context.config.base;
  const fields = fieldsFor(context);
  const likeliest = context.self ? "self" : hostname.endsWith(".workers.dev") ? undefined : origin;
  const form = submitted ?? freshForm(valuesOf(fields, { origin: likeliest }));
  return consolePage(
    { title: "Protect your app", status: form.status },
    <form class="stack narrow" method="post" action="/first">
      <h1>Protect your app</h1>
      <p class="muted">
        People will reach it at <Code text={origin} />. After this page you connect your identity provider, test a
        sign-in and go live. Nobody gets in before that.
      </p>
      <ErrorSummary form={form} labels={labelsOf(fields)} />
      <div class="card stack">
        <Inputs form={form} fields={fields} />
      </div>
      <Submit label="Create and continue" />
      <p class="muted">
        To serve several companies, or apps on other hosts, <a href="/new">add a tenant</a> instead.
      </p>
    </form>,
  );
}

export async function createFirstApp(context: ConsoleContext, values: Values): Promise<Response> {
  const url = context.config.base.origin;
  const key: TenantKey = `orgs/${slugFrom(values.name ?? "")}`;
  try {
    const { name, ...app } = edited(fieldsFor(context), { name: "", url, origin: "", ...NEW_APP }, values);
    const settings = { ...NEW_TENANT, name, landingUrl: `${url}/`, apps: [app] };
    await addTenant(context, key, settings, refuseField("conflict", "name", `The tenant ${key} exists already.`));
    return redirect(`/${key}/setup/values`);
  } catch (error) {
    return firstAppPage(context, rejectedForm(values, error, "apps[0]"));
  }
}

/** A name with no Latin letter or digit leaves nothing to make one of. */
function slugFrom(name: string): string {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const words = plain.match(/[a-z0-9]+/g) ?? ["main"];
  return words.join("-").slice(0, MAX_SLUG_LENGTH).replace(/-$/, "");
}
