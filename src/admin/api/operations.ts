import { AUDIT_OPERATIONS } from "../audit/operations.ts";
import { BACKUP_OPERATIONS } from "../backup/operations.ts";
import { MEMBER_OPERATIONS } from "../members/operations.ts";
import { RULE_OPERATIONS } from "../rules/operations.ts";
import { SCIM_OPERATIONS } from "../scim/operations.ts";
import { SETUP_LINK_OPERATIONS } from "../setup/operations.ts";
import { TENANT_OPERATIONS } from "../tenants/operations.ts";
import { TOKEN_OPERATIONS } from "../tokens/operations.ts";
import type { Operation } from "./operation.ts";

export const OPERATIONS: Operation[] = [
  ...TENANT_OPERATIONS,
  ...MEMBER_OPERATIONS,
  ...RULE_OPERATIONS,
  ...SCIM_OPERATIONS,
  ...TOKEN_OPERATIONS,
  ...SETUP_LINK_OPERATIONS,
  ...AUDIT_OPERATIONS,
  ...BACKUP_OPERATIONS,
];
