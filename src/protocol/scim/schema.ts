import { LIMITS } from "./errors.ts";

/**
 * The User and Group schemas of RFC 7643. Discovery, validation, filters, PATCH and projection all read this table.
 * A name from a request is only ever compared with these names, and is never itself used as a key.
 */
export const USER_SCHEMA = "urn:ietf:params:scim:schemas:core:2.0:User";
export const GROUP_SCHEMA = "urn:ietf:params:scim:schemas:core:2.0:Group";
export const ENTERPRISE_SCHEMA = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/** An attribute's characteristics, exactly as /Schemas shows them (RFC 7643 section 7). */
export interface Attribute {
  name: string;
  type: "string" | "boolean" | "dateTime" | "reference" | "binary" | "complex";
  multiValued: boolean;
  required: boolean;
  caseExact: boolean;
  mutability: "readWrite" | "readOnly" | "immutable";
  returned: "default" | "always";
  uniqueness: "none" | "server";
  referenceTypes?: string[];
  subAttributes?: Attribute[];
}

export type Value = string | boolean | Complex | Value[];

/** A resource, or a complex value inside one. Every key is a name from this table. */
export interface Complex {
  [name: string]: Value | undefined;
}

export interface ResourceType {
  name: "User" | "Group";
  schema: string;
  /** The attributes of the core schema. */
  core: Attribute[];
  /** An extension is held as one complex attribute whose name is its URN, which is how it looks in JSON. */
  extensions: Attribute[];
  /** All that can stand at the top of a resource. */
  attributes: Attribute[];
}

function attribute(name: string, traits?: Partial<Attribute>): Attribute {
  return {
    name,
    type: "string",
    multiValued: false,
    required: false,
    caseExact: false,
    mutability: "readWrite",
    returned: "default",
    uniqueness: "none",
    ...traits,
  };
}

function strings(names: string, traits?: Partial<Attribute>): Attribute[] {
  return names.split(" ").map((name) => attribute(name, traits));
}

function complex(name: string, subAttributes: Attribute[], traits?: Partial<Attribute>): Attribute {
  return attribute(name, { type: "complex", subAttributes, ...traits });
}

function reference(name: string, to: string, traits?: Partial<Attribute>): Attribute {
  return attribute(name, { type: "reference", referenceTypes: [to], caseExact: true, ...traits });
}

const READ_ONLY = { mutability: "readOnly" } as const;
const UNIQUE = { required: true, uniqueness: "server" } as const;
const PRIMARY = attribute("primary", { type: "boolean" });

/** A multi-valued attribute with the usual sub-attributes (RFC 7643 section 2.4). */
function plural(name: string, value: Attribute = attribute("value")): Attribute {
  return complex(name, [value, ...strings("display type"), PRIMARY], { multiValued: true });
}

const COMMON = [
  attribute("schemas", { ...READ_ONLY, multiValued: true, returned: "always" }),
  attribute("id", { ...READ_ONLY, caseExact: true, returned: "always" }),
  attribute("externalId", { caseExact: true }),
  complex(
    "meta",
    [
      ...strings("resourceType location", { caseExact: true }),
      ...strings("created lastModified", { type: "dateTime" }),
    ],
    READ_ONLY,
  ),
];

function resourceType(
  name: ResourceType["name"],
  schema: string,
  core: Attribute[],
  ...extensions: Attribute[]
): ResourceType {
  return { name, schema, core, extensions, attributes: [...COMMON, ...core, ...extensions] };
}

/** `password` is left out on purpose. It is dropped like any other unknown attribute, and so is never stored. */
export const USER: ResourceType = resourceType(
  "User",
  USER_SCHEMA,
  [
    attribute("userName", UNIQUE),
    complex("name", strings("formatted familyName givenName middleName honorificPrefix honorificSuffix")),
    ...strings("displayName nickName title userType preferredLanguage locale timezone"),
    reference("profileUrl", "external"),
    attribute("active", { type: "boolean" }),
    ...["emails", "phoneNumbers", "ims", "entitlements", "roles"].map((name) => plural(name)),
    plural("photos", reference("value", "external")),
    plural("x509Certificates", attribute("value", { type: "binary", caseExact: true })),
    complex("addresses", [...strings("formatted streetAddress locality region postalCode country type"), PRIMARY], {
      multiValued: true,
    }),
    complex(
      "groups",
      [
        attribute("value", { ...READ_ONLY, caseExact: true }),
        reference("$ref", "Group", READ_ONLY),
        ...strings("type display", READ_ONLY),
      ],
      {
        ...READ_ONLY,
        multiValued: true,
      },
    ),
  ],
  complex(ENTERPRISE_SCHEMA, [
    ...strings("employeeNumber costCenter organization division department"),
    complex("manager", [attribute("value", { caseExact: true }), reference("$ref", "User"), attribute("displayName")]),
  ]),
);

const IMMUTABLE = { mutability: "immutable" } as const;

export const MEMBERS: Attribute = complex(
  "members",
  [
    attribute("value", { ...IMMUTABLE, caseExact: true }),
    reference("$ref", "User", IMMUTABLE),
    attribute("type", IMMUTABLE),
    attribute("display", READ_ONLY),
  ],
  { multiValued: true },
);

export const GROUP: ResourceType = resourceType("Group", GROUP_SCHEMA, [attribute("displayName", UNIQUE), MEMBERS]);

export function named(attributes: readonly Attribute[] | undefined, name: string): Attribute | undefined {
  const wanted = name.toLowerCase();
  return attributes?.find((candidate) => candidate.name.toLowerCase() === wanted);
}

/**
 * The attributes along a path such as `name.givenName` or `URN:manager.value` (RFC 7644 section 3.10), or null if
 * there is no such attribute. Entra ID leaves the extension's URN off `manager`, so that is optional.
 */
export function resolve(type: ResourceType, path: string): Attribute[] | null {
  const whole = named(type.attributes, path);
  if (whole) return [whole];
  const colon = path.lastIndexOf(":");
  const [urn, names] = [path.slice(0, Math.max(colon, 0)), path.slice(colon + 1)];
  const inCore = (colon < 0 || isCoreSchema(type, urn)) && resolveBelow(type.attributes, names);
  if (inCore) return inCore;
  const extension = colon < 0 ? type.extensions[0] : named(type.extensions, urn);
  const below = resolveBelow(extension?.subAttributes, names);
  return extension && below ? [extension, ...below] : null;
}

export function resolveBelow(attributes: readonly Attribute[] | undefined, path: string): Attribute[] | null {
  const found: Attribute[] = [];
  for (const name of path.split(".")) {
    const next = named(found.length > 0 ? found.at(-1)?.subAttributes : attributes, name);
    if (!next) return null;
    found.push(next);
  }
  return found;
}

export function isCoreSchema({ schema }: ResourceType, urn: string): boolean {
  return urn.toLowerCase() === schema.toLowerCase();
}

export function pathName(path: readonly Attribute[]): string {
  return path.map(({ name }) => name).join(".");
}

// The three endpoints through which a client learns what we support (RFC 7644 section 4).

const CORE = "urn:ietf:params:scim:schemas:core:2.0";

export function listResponse(resources: readonly unknown[], totalResults = resources.length, startIndex = 1): object {
  return {
    schemas: ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
    totalResults,
    startIndex,
    itemsPerPage: resources.length,
    Resources: resources,
  };
}

export function serviceProviderConfig(base: string): object {
  const no = { supported: false };
  return {
    schemas: [`${CORE}:ServiceProviderConfig`],
    patch: { supported: true },
    bulk: { ...no, maxOperations: 0, maxPayloadSize: 0 },
    filter: { supported: true, maxResults: LIMITS.page },
    changePassword: no,
    sort: no,
    etag: no,
    authenticationSchemes: [
      {
        type: "oauthbearertoken",
        name: "Bearer token",
        description: "One of the tenant's SCIM tokens.",
        primary: true,
      },
    ],
    meta: { resourceType: "ServiceProviderConfig", location: `${base}/ServiceProviderConfig` },
  };
}

export function resourceTypes(base: string): { id: string }[] {
  return [USER, GROUP].map(({ name, schema, extensions }) => ({
    schemas: [`${CORE}:ResourceType`],
    id: name,
    name,
    endpoint: `/${name}s`,
    schema,
    schemaExtensions: extensions.map((extension) => ({ schema: extension.name, required: false })),
    meta: { resourceType: "ResourceType", location: `${base}/ResourceTypes/${name}` },
  }));
}

export function schemas(base: string): { id: string }[] {
  const describe = (id: string, name: string, attributes?: Attribute[]): { id: string } & Record<string, unknown> => ({
    schemas: [`${CORE}:Schema`],
    id,
    name,
    attributes,
    meta: { resourceType: "Schema", location: `${base}/Schemas/${id}` },
  });
  return [USER, GROUP].flatMap(({ name, schema, core, extensions }) => [
    describe(schema, name, core),
    ...extensions.map((extension) => describe(extension.name, `Enterprise${name}`, extension.subAttributes)),
  ]);
}
