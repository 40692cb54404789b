import { newTokenSchema } from "../../state/tokens/requests.ts";
import { type Operation, TENANT, typed } from "../api/operation.ts";
import { pageOf } from "../api/schemas.ts";
import { issuedToken, tokenFilter, tokenView } from "./schemas.ts";
import { createToken, listTokens, revokeToken } from "./tokens.ts";

/** The scope "idp" reaches SCIM tokens alone. */
export const TOKEN_OPERATIONS: Operation[] = [
  {
    method: "POST",
    path: `${TENANT}/tokens`,
    id: "createToken",
    summary: "Make a service, SCIM or admin token, or a client's secret",
    scopes: ["idp"],
    body: newTokenSchema,
    response: issuedToken,
    statuses: [201],
    run: async (call) => createToken(call, (await call.tenant()).record, call.sent),
  },
  typed({
    method: "GET",
    path: `${TENANT}/tokens`,
    id: "listTokens",
    summary: "List tokens of every kind, oldest first",
    scopes: ["idp"],
    query: tokenFilter,
    response: pageOf(tokenView),
    run: async (call) => listTokens(call, (await call.tenant()).record, call.query()),
  }),
  {
    method: "DELETE",
    path: `${TENANT}/tokens/:id`,
    id: "revokeToken",
    summary: "Revoke a token",
    scopes: ["idp"],
    run: async (call) => revokeToken(call, (await call.tenant()).record, call.param("id")),
  },
];
