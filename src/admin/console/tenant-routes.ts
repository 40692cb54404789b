import { APP_ROUTES } from "../apps/pages.tsx";
import { AUDIT_ROUTES } from "../audit/pages.tsx";
import { CLIENT_ROUTES } from "../clients/pages.tsx";
import { MEMBER_ROUTES } from "../members/pages.tsx";
import { RULE_ROUTES } from "../rules/pages.tsx";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { SETTINGS_ROUTES } from "../settings/pages.tsx";
import { SETUP_ROUTES } from "../setup/routes.ts";
import { OVERVIEW_ROUTES } from "../tenants/overview.tsx";
import { TOKEN_ROUTES } from "../tokens/pages.tsx";
import type { Route } from "../ui/route.ts";

export const TENANT_ROUTES: Route[] = [
  ...OVERVIEW_ROUTES,
  ...APP_ROUTES,
  ...RULE_ROUTES,
  ...CLIENT_ROUTES,
  ...MEMBER_ROUTES,
  ...TOKEN_ROUTES,
  ...AUDIT_ROUTES,
  ...SETUP_ROUTES,
  ...SCIM_ROUTES,
  ...SETTINGS_ROUTES,
];
