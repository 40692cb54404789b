/** What an empty deployment asks: only enough to put one app at the root of the base host. */
import { redirect } from "../../edge/http/responses.ts";
import { refuseField, toRefusal } from "../../platform/refusal.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import { ErrorSummary, Field, type Form, freshForm, rejectedForm, Submit, Tick, type Values } from "../ui/forms.tsx";
import { consolePage } from "../ui/layout.tsx";
import { Card } from "../ui/parts.tsx";
import type { ConsoleContext } from "../ui/route.ts";
import { valuesToRules } from "./settings-form.ts";
import { applySettings } from "./tenants.ts";

/** What the console turns on for a tenant that it creates. The API leaves each setting off unless it is given. */
export const NEW_TENANT = { nameId: { isEmail: true } };

/** The fields are named as in the settings, so that an error finds its own. */
const APP = "apps[0].";
const MAX_SLUG_LENGTH = 63;

function placesFor({ config, isMiddleware }: ConsoleContext): Record<string, string> {
  const canBeInPlace = !config.base.hostname.endsWith(".workers.dev");
  return {
    ...(isMiddleware && { self: "In this Worker" }),
    ...(canBeInPlace && { inPlace: "In place, at this host" }),
    url: "At another URL",
  };
}

export function firstAppPage(context: ConsoleContext, form: Form = freshForm()): Response {
  const { hostname, origin } = context.config.base;
  const places = placesFor(context);
  return consolePage(
    { title: "Protect your app", status: form.status },
    <form class="stack narrow" method="post" action="/first">
      <h1>Protect your app</h1>
      <p class="muted">
        People will reach it at <code>{origin}</code>. After this page you connect your identity provider, test a
        sign-in and go live. Nobody gets in before that.
      </p>
      <ErrorSummary form={form} />
      <Card heading="The app">
        <Field
          form={form}
          name="name"
          label="Company or team"
          placeholder="Acme"
          required
          hint="People see it on the sign-out and error pages, and it goes in the URLs that your IdP gets."
        />
        <Field
          form={form}
          name="place"
          label="Where the app runs"
          options={places}
          hint={places.inPlace && `In place means the server that the DNS record of ${hostname} already names.`}
        />
        <div class="stack elsewhere">
          <Field
            form={form}
            name={`${APP}origin`}
            label="Origin"
            placeholder="https://app.internal.example.com"
            hint="For an app at another URL: that URL, or service:BINDING for a service binding."
          />
          <Tick
            form={form}
            name={`${APP}rewriteOriginHeader`}
            label="Rewrite the Origin header"
            hint="For apps that compare it with Host, such as Jupyter and Django."
          />
        </div>
      </Card>
      <details class="card" open={form.errors.some(({ field }) => field.includes("allow"))}>
        <summary>Admit only some people</summary>
        <div class="stack">
          <p class="muted">One a line; any match admits. With none, everyone whom your IdP signs in is admitted.</p>
          <Field form={form} name={`${APP}allow.groups`} rows={2} label="Groups" />
          <Field form={form} name={`${APP}allow.emails`} rows={2} label="Emails" />
          <Field form={form} name={`${APP}allow.emailDomains`} rows={2} label="Email domains" />
        </div>
      </details>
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
    const rules = valuesToRules(APP, values);
    const origin = chosenOrigin(values.place, rules.origin, url);
    const rewrites = values.place === "url" && values[`${APP}rewriteOriginHeader`] === "on";
    const app = { url, ...rules, origin, keepFragments: true, rewriteOriginHeader: rewrites || undefined };
    const settings = { ...NEW_TENANT, name: values.name ?? "", landingUrl: `${url}/`, apps: [app] };
    await applySettings(context, key, settings, { ifNoneMatch: "*" });
    return redirect(`/${key}/setup/values`);
  } catch (error) {
    const taken = toRefusal(error).code === "stale";
    const reason = taken ? refuseField("conflict", "name", `The tenant ${key} exists already.`) : error;
    return firstAppPage(context, rejectedForm(values, reason));
  }
}

function chosenOrigin(place: string | undefined, typed: unknown, publicUrl: string): unknown {
  const implied = place === "self" ? "self" : place === "inPlace" ? publicUrl : undefined;
  if ((implied === undefined) !== (typed === undefined)) return implied ?? typed;
  const message = implied ? 'Leave it empty, or choose "At another URL".' : "Give the URL at which the app runs.";
  throw refuseField("invalid_request", `${APP}origin`, message);
}

/** A name with no Latin letter or digit leaves nothing to make one of. */
function slugFrom(name: string): string {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const words = plain.match(/[a-z0-9]+/g) ?? ["main"];
  return words.join("-").slice(0, MAX_SLUG_LENGTH).replace(/-$/, "");
}
