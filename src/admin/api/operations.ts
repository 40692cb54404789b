import type { Operation } from "./operation.ts";
import { AUDIT_OPERATIONS } from "./operations/audit.ts";
import { MEMBER_OPERATIONS } from "./operations/members.ts";
import { SCIM_OPERATIONS } from "./operations/scim.ts";
import { SETUP_LINK_OPERATIONS } from "./operations/setup-links.ts";
import { TENANT_OPERATIONS } from "./operations/tenants.ts";
import { TOKEN_OPERATIONS } from "./operations/tokens.ts";

export const OPERATIONS: Operation[] = [
  ...TENANT_OPERATIONS,
  ...MEMBER_OPERATIONS,
  ...SCIM_OPERATIONS,
  ...TOKEN_OPERATIONS,
  ...SETUP_LINK_OPERATIONS,
  ...AUDIT_OPERATIONS,
];
