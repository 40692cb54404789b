/** The fields of an app. */

import { listsOf } from "../../policy/allow.ts";
import type { AppAllow, Origin } from "../../policy/record.ts";
import type { Admin } from "../access.ts";
import { ORIGIN_HEADERS, pathRulesField } from "../rules/fields.ts";
import { type Field, lines, restriction, type Section, text, tick, toggle } from "../ui/fields.tsx";
import { Control, Tick } from "../ui/forms.tsx";

/** From each client's own documentation. */
const KNOWN_CLIENTS = Object.entries({
  Claude: ["https://claude.ai/api/mcp/auth_callback"],
  ChatGPT: ["https://chatgpt.com/connector_platform_oauth_redirect"],
  "VS Code": ["https://vscode.dev/redirect"],
  Cursor: ["cursor://anysphere.cursor-mcp/oauth/callback", "https://www.cursor.com/agents/mcp/oauth/callback"],
});

const OTHERS = lines(
  "Other redirect URIs",
  "Write one on each line, exactly as the client sends it. Whoever runs that address can be given your members' access.",
);

/** One list, shown as a box for each known client and a text area for the rest. */
const REDIRECT_URIS: Field = {
  ...OTHERS,
  toValues(value, name) {
    const listed = (value ?? []) as string[];
    const isAllowed = (uris: string[]): boolean => uris.every((uri) => listed.includes(uri));
    const ticked = KNOWN_CLIENTS.flatMap(([, uris]) => (isAllowed(uris) ? uris : []));
    const others = listed.filter((uri) => !ticked.includes(uri));
    const boxes = KNOWN_CLIENTS.map(([client, uris]) => [`${name} ${client}`, isAllowed(uris) ? "on" : ""]);
    return { ...OTHERS.toValues(others, name), ...Object.fromEntries(boxes) };
  },
  fromValues(values, name, current) {
    // The typed ones come first, so that an error's index is that of its line.
    const others = (OTHERS.fromValues(values, name, current) ?? []) as string[];
    const ticked = KNOWN_CLIENTS.flatMap(([client, uris]) => (values[`${name} ${client}`] ? uris : []));
    return [...new Set([...others, ...ticked])];
  },
  render: (form, name) => (
    <fieldset class="stack">
      <legend>Clients to allow, besides programs on a member's own computer</legend>
      {KNOWN_CLIENTS.map(([client, uris]) => (
        <Tick form={form} name={`${name} ${client}`} label={client} hint={uris.join(" and ")} />
      ))}
      {OTHERS.render(form, name)}
    </fieldset>
  ),
};

const OAUTH = toggle(
  "Let MCP clients sign in by OAuth",
  "A member gives their client this app's URL, signs in and approves it. Tokens must also be on in the tenant's settings.",
  {
    redirectUris: REDIRECT_URIS,
    metadataDocuments: tick(
      "Fetch the metadata documents by which clients describe themselves",
      "Turn this off if a client's document cannot be fetched from Cloudflare. Clients then register instead.",
      true,
    ),
  },
  { redirectUris: [] },
);

interface AppSite {
  /** Its public URL, which is empty for an app that is being added. */
  url: string;
  /** The path of its page, which is empty too. */
  page: string;
  isOwn?: boolean;
  self?: Admin["self"];
}

export const ALLOW = restriction(
  "Admit only some people",
  "Without this, everyone whom the IdP signs in is admitted. With it, a person must match a line in any one of the lists.",
  {
    groups: lines("Groups", "Write one group on each line, exactly as the IdP sends it."),
    emails: lines("Emails", "Write one address on each line."),
    emailDomains: lines("Email domains", "Write one domain on each line, without the @."),
  },
);

export const EVERYONE = tick(
  "Admit everyone who signs in",
  "Where the tenant's own address admits only some people, each app and client needs this box or the one above. If both are ticked, the lists hold.",
);

/** For an entry of `apps` or a client. With both boxes ticked, the lists hold. */
export const APP_ALLOW: Field = {
  ...ALLOW,
  toValues: (value, name) => ({
    ...ALLOW.toValues(listsOf(value as AppAllow), name),
    ...EVERYONE.toValues(value === "everyone", `${name}Everyone`),
  }),
  fromValues: (values, name, current) =>
    ALLOW.fromValues(values, name, listsOf(current as AppAllow)) ??
    (values[`${name}Everyone`] ? "everyone" : undefined),
  render: (form, name) => (
    <>
      {ALLOW.render(form, name)}
      {EVERYONE.render(form, `${name}Everyone`)}
    </>
  ),
};

export function describeAllow(given: AppAllow | undefined): string {
  const allow = listsOf(given);
  if (!allow) return "Everyone who signs in";
  const { groups = [], emails = [], emailDomains = [] } = allow;
  const rules = [...groups, ...emails, ...emailDomains.map((domain) => `@${domain}`)];
  return rules.slice(0, 3).join(", ") + (rules.length > 3 ? ` and ${rules.length - 3} more` : "") || "Nobody";
}

export const REWRITE_ORIGIN = tick(
  "Rewrite the Origin and Referer headers",
  "Turn this on if the app is at another URL and refuses every form as cross-site, as Jupyter and Django do.",
);

const PUBLIC_URL = text(
  "Public URL",
  "This is the address that people open, with no path. Its DNS record and a route must lead to this Worker.",
  { placeholder: "https://wiki.example.com", required: true },
);

export function appSections(site: AppSite): Section[] {
  return [
    { heading: "Address", fields: { ...(!site.isOwn && { url: PUBLIC_URL }), origin: originField(site) } },
    {
      heading: "Who gets in",
      fields: {
        allow: site.isOwn ? { ...APP_ALLOW, render: ALLOW.render } : APP_ALLOW,
        publicPaths: lines(
          "Public paths",
          "Anyone can open these paths, and all that is under them, without signing in. Write one on each line. End one with $ to open that path alone, as /$ does the front page.",
          "/health",
        ),
        ...(site.page && { pathRules: pathRulesField(site.page) }),
      },
    },
    {
      heading: "What the app is told",
      lead: "Use this to sign people in to an app that reads a header of its own, and to lock its server with a secret.",
      fields: { originHeaders: ORIGIN_HEADERS },
    },
    {
      heading: "How the app behaves",
      fields: {
        keepFragments: tick(
          "Keep the #fragment of a link through a sign-in",
          "Turn this on if the app has links such as /board#/card/7. It adds one short page on the way to the IdP.",
        ),
        rewriteOriginHeader: REWRITE_ORIGIN,
        forwardPreflights: tick(
          "Let the app answer CORS preflights",
          "Turn this on only if pages on another host call this app with cookies. Anyone can then send the app an OPTIONS request for any path, without signing in.",
        ),
        webSocketOrigins: lines(
          "Other sites that may open a WebSocket",
          "The app's own pages always may. Write the origin of any other site on a line of its own.",
          "https://dashboard.example.com",
        ),
        relayWebSockets: tick(
          "End WebSockets when a person's access ends",
          "Turn this off only if the app relies on pings to keep a socket open. Its sockets then outlast a revocation.",
          true,
        ),
      },
    },
    ...(site.isOwn ? [] : [{ heading: "MCP clients", fields: { oauth: OAUTH } }]),
  ];
}

const PLACES = {
  none: ["Nowhere", "This address then shows people only their own profile."],
  inPlace: ["In place", "Requests go on to the server that the DNS record of the app's host already names."],
  url: ["At another URL", "Requests go to a server that has an address of its own."],
  worker: ["In another Worker", "Requests go to a Worker in the same account, through a service binding."],
  self: ["In this Worker", "Requests go to your own handlers, after samlgate's middleware."],
} as const;
type Place = keyof typeof PLACES;

const DETAILS: Partial<Record<Place, { name: string; label: string; hint: string; placeholder: string }>> = {
  url: {
    name: "origin",
    label: "Server's URL",
    hint: "Give its scheme and host, with no path.",
    placeholder: "https://app.internal.example.com",
  },
  worker: {
    name: "binding",
    label: "Service binding",
    hint: "Give the name of the binding as it stands in this Worker's configuration.",
    placeholder: "WIKI",
  },
};

export function placeOf(origin: Origin | undefined, url: string): Place {
  if (typeof origin !== "string") return origin ? "worker" : "none";
  return origin === "self" ? origin : origin === URL.parse(url)?.origin ? "inPlace" : "url";
}

export function describeOrigin(origin: Origin | undefined, url: string): string {
  const place = placeOf(origin, url);
  return typeof origin === "object"
    ? `In the Worker ${origin.service}`
    : place === "url"
      ? `At ${origin}`
      : PLACES[place][0];
}

export function originField({ url, isOwn, self }: AppSite): Field {
  const unavailable: Partial<Record<Place, string | false>> = {
    inPlace:
      /\.workers\.dev(\/|$)/.test(url) && "No server stands behind a workers.dev host, so this needs your own zone.",
    self: !self && "This needs samlgate to run as middleware in a Worker of your own.",
  };
  const places = (Object.keys(PLACES) as Place[]).filter((place) => isOwn || place !== "none");
  const label = "Where the app runs";
  return {
    label,
    hint: "Choose where a request goes once it has been let in.",
    toValues(value) {
      const origin = value as Origin | undefined;
      const place = origin || isOwn ? placeOf(origin, url) : "url";
      const binding = typeof origin === "object" ? origin.service : "";
      return { place, origin: place === "url" ? String(origin ?? "") : "", binding };
    },
    fromValues({ place = "", origin = "", binding, url: typed = url }) {
      if (place === "url") return origin.startsWith("service:") ? { service: origin.slice(8) } : origin;
      if (place === "inPlace") return URL.parse(typed)?.origin ?? typed;
      return place === "worker" ? { service: binding } : place === "none" ? undefined : place;
    },
    render: (form) => (
      <fieldset class="stack">
        <legend>{label}</legend>
        {places.map((place) => {
          const [details, chosen] = [DETAILS[place], place === form.values.place];
          // An error in `origin` belongs to the input of the place that was chosen.
          const own = form.errors.filter(({ field }) => chosen && /^origin\b/.test(field));
          const errors = own.map((error) => ({ ...error, field: details?.name ?? "place" }));
          const shared = { form: { ...form, errors }, name: "place", option: place, label: PLACES[place][0] };
          return (
            <Tick {...shared} hint={unavailable[place] || PLACES[place][1]} disabled={!chosen && !!unavailable[place]}>
              {details && <Control form={shared.form} {...details} />}
            </Tick>
          );
        })}
      </fieldset>
    ),
  };
}
