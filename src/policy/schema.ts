/**
 * The shape of a tenant's settings, and the only list of them. A mistake in a rule or a header would guard nothing, so
 * each is refused with its fix. zod is large, so only code that is loaded on first use imports more than the types.
 */
import * as z from "zod";
import { parseHttpUrl, parseOrigin } from "../base/urls.ts";
import { isUsableRedirect, MAX_REDIRECT_LENGTH } from "../protocol/oauth/clients.ts";
import { DEFAULT_CLOCK_SKEW_SECONDS, MAX_CLOCK_SKEW_SECONDS } from "../protocol/saml/rules.ts";
import { SLUG } from "./names.ts";
import {
  ATTRIBUTE_CLAIM,
  foldHeaderName,
  HEADER_CLAIMS,
  type HeaderSource,
  isReservedHeader,
  SECRET_NAME,
} from "./origin-headers.ts";
import { isAmbiguous } from "./paths.ts";

export const MAX_TOKEN_DAYS = 3650;
const MAX_PATH_RULES = 100;
const MAX_ORIGIN_HEADERS = 20;
const MAX_PATHS = 100;
const YEAR_SECONDS = 365 * 24 * 60 * 60;

export const line = (max: number): z.ZodString =>
  z
    .string()
    .trim()
    .min(1, "Must not be empty.")
    .max(max)
    .regex(/^[^\p{Cc}\p{Cs}\uFFFE\uFFFF]*$/u, "Must be one line, with no control characters.");

const url = line(2048).refine(
  (text) => parseHttpUrl(text) !== null,
  "Must be an https URL with no user name or password.",
);

const bareUrl = line(2048)
  .refine((text) => parseOrigin(text) !== null, "Must be an https URL with no path, such as https://app.example.com.")
  .overwrite((text) => parseOrigin(text)?.origin ?? text);

const uri = line(1024).regex(/^[a-z][a-z0-9+.-]*:\S+$/i, "Must be a whole URI, such as one that begins with urn:.");

const binding = z.enum(["redirect", "post"]);

const idp = z.strictObject({
  entityId: line(1024).optional().describe("The IdP's issuer. With metadata, it picks one IdP among several."),
  ssoUrl: url.optional(),
  ssoBinding: binding.optional().describe('"redirect" unless given.'),
  sloUrl: url.optional(),
  sloBinding: binding.optional().describe('"redirect" unless given.'),
  sloResponseUrl: url.optional().describe("Where a LogoutResponse goes, if not to sloUrl."),
  certificates: z.array(z.string()).min(1, "Needs at least one certificate.").max(100).optional(),
  wantAuthnRequestsSigned: z.boolean().optional(),
  validUntil: z.iso.datetime().optional().describe("From the metadata. Once past, it earns a warning."),
  metadataXml: z.string().optional().describe("Read once, and saved as the fields above."),
  metadataUrl: url.optional().describe("Read now and once a day."),
});

const origin = z
  .union([bareUrl, z.literal("self"), z.strictObject({ service: z.string().regex(/^[A-Za-z_$][\w$]*$/) })], {
    error: 'Must be an https URL with no path, "self", or { "service": "BINDING" }.',
  })
  .describe(
    'Where requests go. The app\'s own URL means the server that its DNS names, and "self" the handler after the middleware.',
  );

const emailDomains = z.array(line(253).regex(/^[^@\s*/]+$/, "Must be a bare domain, such as example.com.")).max(1000);

const allow = z
  .strictObject({
    groups: z.array(line(1024)).max(1000).optional(),
    emails: z
      .array(line(320).regex(/^[^@\s]+@[^@\s]+$/, "Must be an email address."))
      .max(5000)
      .optional(),
    emailDomains: emailDomains.optional(),
  })
  .describe("Any match admits. Absent admits all who sign in; empty admits nobody.");

const appAllow = z
  .union([allow, z.literal("everyone")], { error: 'Must be "everyone", or an object such as { "groups": ["staff"] }.' })
  .describe('"everyone" admits all who sign in. Where the tenant has an allow, each app and client needs its own.');

const publicPath = line(1024)
  .refine(
    (path) => /^\/[^?#*]*$/.test(path) && !path.includes("//") && !isAmbiguous(path) && !/\/\.(\/|$)/.test(path),
    'Must be whole path segments, such as "/health", with no wildcard, query or dot segment.',
  )
  .overwrite((path) => URL.parse(`https://host${path}`)?.pathname.replace(/(?<=.)\/$/, "") ?? path);

const authnContext = z.strictObject({
  accept: z
    .array(uri)
    .min(1, "Needs at least one class. Leave authnContext out to accept any.")
    .max(20)
    .describe("The IdP must say that it authenticated the person in one of these ways."),
  request: z.boolean().optional().describe("Also asks the IdP for them."),
});

/** Those that the runtime knows. It answers any other with 501 before we see it. */
export const METHODS = [
  ...["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "PURGE", "COPY", "MOVE", "LOCK", "UNLOCK"],
  ...["PROPFIND", "PROPPATCH", "MKCOL", "SEARCH", "ACL", "REPORT", "MKACTIVITY", "CHECKOUT", "MERGE", "QUERY"],
  ...["NOTIFY", "SUBSCRIBE", "UNSUBSCRIBE"],
];

export const httpMethod = z
  .string()
  .max(20)
  .toUpperCase()
  .refine((name) => METHODS.includes(name), 'Must be one method of HTTP or WebDAV, such as "POST".');

/** What routers and regular expressions write for a part that varies. */
const PATTERN = /\/:|[{}[\]|^]|\.\+|\$$/;

const literalPath = z
  .string()
  .refine(
    (text) => !PATTERN.test(text),
    "Is a pattern, and rules have none. Give the segments before the part that varies, or percent-encode the character.",
  )
  .pipe(publicPath);

const pathRule = z.strictObject({
  paths: z
    .array(literalPath, 'Must be a list of paths, such as ["/admin"].')
    .min(1, 'Needs at least one path. "/" stands for the whole app.')
    .max(MAX_PATHS)
    .describe("Whole path segments. Each covers all that is below it, however it is spelled."),
  methods: z
    .array(httpMethod, 'Must be a list of methods, such as ["POST"].')
    .min(1, "Needs at least one method. Leave methods out to match all of them.")
    .max(METHODS.length)
    .optional()
    .describe("All unless given. GET covers every read, and a form's POST counts as PUT, PATCH and DELETE too."),
  allow: allow.optional(),
  serviceTokens: z.boolean().optional().describe("Lets the app's service tokens pass this rule."),
  signInWithinSeconds: z
    .number("Must be a number of seconds, such as 900.")
    .min(60, "Must be at least 60 seconds, to leave time to come back from the IdP.")
    .max(YEAR_SECONDS, "Must be at most a year, in seconds.")
    .optional()
    .describe("The IdP must have authenticated the person this recently."),
  authnContext: authnContext.optional(),
});

const pathRules = z
  .array(pathRule, "Must be a list of rules.")
  .max(MAX_PATH_RULES, `Has more than ${MAX_PATH_RULES} rules. One rule can list several paths.`)
  .describe("Every rule that matches a request must pass, as must allow.");

const isClaim = (claim: string): boolean =>
  HEADER_CLAIMS.some((known) => known === claim) || (claim.startsWith(ATTRIBUTE_CLAIM) && claim !== ATTRIBUTE_CLAIM);

const ONE_SOURCE = 'Must be either { "claim": "sub" } or { "secret": "ORIGIN_NAME" }.';

const source = z
  .strictObject(
    {
      claim: z
        .string()
        .max(1100)
        .refine(isClaim, `Must be ${HEADER_CLAIMS.join(", ")} or ${ATTRIBUTE_CLAIM}NAME.`)
        .optional(),
      secret: z
        .string()
        .regex(SECRET_NAME, "Must be the name of a Worker secret that begins with ORIGIN_, and never its value.")
        .optional(),
    },
    ONE_SOURCE,
  )
  .refine(({ claim, secret }) => (claim === undefined) !== (secret === undefined), ONE_SOURCE);

function faultOfName(name: string, earlier: string[]): string | null {
  if (!/^[A-Za-z][\w.-]{0,99}$/.test(name)) return 'Must be the name of a header, such as "Remote-User".';
  if (isReservedHeader(name))
    return "Is a header that the proxy sets itself, or that frames a message. Choose another.";
  const twin = earlier.find((other) => foldHeaderName(other) === foldHeaderName(name));
  return twin ? `Is the same header as ${twin} to many servers. Keep one of them.` : null;
}

const originHeaders = z
  .record(z.string(), source, 'Must be an object such as { "Remote-User": { "claim": "sub" } }.')
  .superRefine((headers, context) => {
    const names = Object.keys(headers);
    if (names.length > MAX_ORIGIN_HEADERS) return context.addIssue(`Has more than ${MAX_ORIGIN_HEADERS} headers.`);
    for (const [index, name] of names.entries()) {
      const message = faultOfName(name, names.slice(0, index));
      if (message) context.addIssue({ code: "custom", path: [name], message });
    }
  })
  .describe("Headers for the origin, by name. Each holds a claim about the person, or a Worker secret.") as z.ZodType<
  Record<string, HeaderSource>
>;

const rules = {
  allow: appAllow.optional(),
  pathRules: pathRules.optional(),
  originHeaders: originHeaders.optional(),
  publicPaths: z
    .array(publicPath)
    .max(100)
    .optional()
    .describe('Whole path segments that need no sign-in. One that ends in "$" is that path alone.'),
  forwardPreflights: z
    .boolean()
    .optional()
    .describe("Sends the app CORS preflights for private paths, which anyone can make. Calls with cookies need that."),
  webSocketOrigins: z.array(bareUrl).max(100).optional().describe("Other origins whose pages may open a WebSocket."),
  relayWebSockets: z
    .boolean()
    .optional()
    .describe("True unless given. False passes WebSockets through with their pings, and they then cannot be ended."),
  keepFragments: z.boolean().optional().describe("Carries a page's #fragment through the sign-in."),
  rewriteOriginHeader: z
    .boolean()
    .optional()
    .describe("Gives the app its origin's address in Origin and Referer, where they name its public one."),
};

/** It is compared and sent exactly as it is written, so it must be fit for a Location header. */
const clientUri = url
  .regex(/^[!-~]*$/, "Must be ASCII with no spaces. Percent-encode any other character.")
  .regex(/^[^#*\\]*$/, "Must be one exact URL, with no fragment, wildcard or backslash.");

export const clientId = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, "Must be 1 to 64 letters, digits, dots, dashes or underscores, such as grafana.");

const oidcClient = z.strictObject({
  id: clientId.describe("The app's client_id."),
  name: line(100).optional().describe("What members see on their profile."),
  redirectUris: z
    .array(clientUri, "Needs at least one URI, in a list.")
    .min(1, "Needs at least one URI.")
    .max(20)
    .describe("Each must match exactly."),
  allow: appAllow.optional(),
  postLogoutRedirectUris: z.array(clientUri).max(20).optional().describe("Where a sign-out may return to."),
  backChannelLogoutUri: clientUri.optional().describe("Gets a logout token when a member's access ends."),
});

const oauthRedirect = line(MAX_REDIRECT_LENGTH).refine(
  isUsableRedirect,
  "Must be a whole https URL, or a URI in an app's own scheme, with no fragment, wildcard or password.",
);

const oauth = z
  .strictObject({
    redirectUris: z
      .array(oauthRedirect)
      .max(50)
      .default([])
      .describe("Where clients may receive a code, besides loopback. Each is matched exactly."),
    metadataDocuments: z.boolean().optional().describe("false refuses clients whose ID is an https URL."),
  })
  .describe("Lets MCP clients get a token for this app by OAuth. It needs tokens.");

const attributeName = line(1024).optional();

const attributeSettings = {
  attributes: z
    .strictObject({
      username: attributeName,
      full_name: attributeName,
      emails: attributeName,
      groups: attributeName,
      public_keys: attributeName,
      gpg_keys: attributeName,
    })
    .optional(),
  groupSeparator: z
    .string()
    .min(1, "Must not be empty.")
    .max(8)
    .optional()
    .describe("Splits each groups value, for an IdP that sends several groups as one."),
  forwardAttributes: z
    .array(line(1024))
    .max(20)
    .optional()
    .describe("Attributes that apps get in the token's attributes claim."),
  nameId: z
    .strictObject({
      format: uri.optional().describe("Asked for in our requests and named in our metadata."),
      ignoreCase: z.boolean().optional().describe("NameIDs that differ only in case are one member."),
      isEmail: z.boolean().optional().describe("A NameID that is an address is the email, when no attribute has one."),
    })
    .optional(),
};

const samlSettings = {
  unsolicited: z.enum(["accept", "restart", "refuse"]).default("restart"),
  signRequests: z.boolean().default(false),
  requireEncryption: z.boolean().default(false),
  allowLegacyAlgorithms: z.boolean().default(false),
  clockSkewSeconds: z.number().min(0).max(MAX_CLOCK_SKEW_SECONDS).default(DEFAULT_CLOCK_SKEW_SECONDS),
  sessionCacheSeconds: z.number().min(0).max(300).default(5),
};

/** The settings that belong to a sign-in, which an organization gives up along with its own. */
export const signInSettings = z.object({ ...attributeSettings, ...samlSettings });

export const settingsSchema = z.strictObject({
  name: line(200).optional(),
  idp: idp.optional(),
  origin: origin.optional(),
  ...rules,
  landingUrl: line(2048)
    .optional()
    .describe("Where a sign-in with no destination ends: a path or URL within the tenant, as return_to is."),
  apps: z
    .array(z.strictObject({ url: bareUrl, origin, ...rules, oauth: oauth.optional() }))
    .max(100)
    .optional(),
  subdomain: z.boolean().optional().describe("Enterprises only."),
  shareBrowserOrigin: z
    .boolean()
    .optional()
    .describe("Says that its app under BASE_URL and other tenants' apps there may trust each other."),
  managedUsers: z
    .strictObject({
      shortcode: z
        .string()
        .regex(/^[A-Za-z0-9]{3,8}$/, "Must be 3 to 8 letters or digits.")
        .optional(),
      publishKeys: z.boolean().default(false),
      keysMaxAgeDays: z.number().positive().max(3650).default(7),
    })
    .optional()
    .describe("Enterprises only."),
  enterprise: z
    .string()
    .regex(SLUG, "Must be an enterprise's slug.")
    .toLowerCase()
    .optional()
    .describe("Organizations only."),
  ...attributeSettings,
  authnContext: authnContext.optional(),
  inheritAccountsFrom: line(1024)
    .optional()
    .describe("A former IdP's entity ID, whose accounts this IdP's people take over."),
  tokens: z
    .strictObject({
      maxDays: z.number().positive().max(MAX_TOKEN_DAYS).default(90).describe("The longest that a new token lasts."),
      maxDaysSinceSignIn: z
        .number()
        .positive()
        .max(MAX_TOKEN_DAYS)
        .default(30)
        .describe("A personal token is paused once its member has not signed in for this long."),
    })
    .optional()
    .describe("Turns personal and service tokens on."),
  scim: z
    .strictObject({
      requireProvisioning: z.boolean().default(false).describe("Refuses anyone whom no SCIM user matches."),
      groupsFrom: z.enum(["assertion", "scim"]).default("assertion"),
      groupKey: z.enum(["displayName", "externalId"]).default("displayName").describe("What names a SCIM group."),
      nameIdMatches: z
        .enum(["userName", "externalId"])
        .optional()
        .describe("The attribute of a user that a NameID is compared with. It is userName when absent."),
      externalIdIsStable: z
        .boolean()
        .optional()
        .describe(
          "Whether a user's externalId is an ID that never passes to someone else. When absent, one that looks generated is.",
        ),
    })
    .optional()
    .describe("Lets the tenant's own IdP provision users and groups."),
  oidc: z
    .strictObject({
      emailDomains: emailDomains.optional().describe("The domains whose addresses count as verified."),
      clients: z.array(oidcClient).max(100).default([]),
    })
    .optional()
    .describe("Makes the tenant an OpenID Connect provider, for apps that have accounts of their own."),
  ...samlSettings,
});

/** As the API takes and returns them. */
export type SettingsDocument = z.output<typeof settingsSchema>;
