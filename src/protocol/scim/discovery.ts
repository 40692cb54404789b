/** The three endpoints through which a client learns what we support (RFC 7644 section 4). */
import { LIMITS } from "./limits.ts";
import { type Attribute, GROUP, USER } from "./schema.ts";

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
