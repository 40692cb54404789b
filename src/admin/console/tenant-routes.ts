import { AUDIT_ROUTES } from "../audit/pages.tsx";
import { MEMBER_ROUTES } from "../members/pages.tsx";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { ATTRIBUTE_ROUTES } from "../setup/attributes-step.tsx";
import { IDP_ROUTES } from "../setup/idp-step.tsx";
import { SETUP_LINK_ROUTES } from "../setup/links-page.tsx";
import { TEST_ROUTES } from "../setup/test-step.tsx";
import { VALUES_ROUTES } from "../setup/values-step.tsx";
import { OVERVIEW_ROUTES } from "../tenants/overview.tsx";
import { APPS_ROUTES } from "../tenants/setup-apps.tsx";
import { TOKEN_ROUTES } from "../tokens/pages.tsx";
import type { Route } from "../ui/route.ts";

export const TENANT_ROUTES: Route[] = [
  ...OVERVIEW_ROUTES,
  ...VALUES_ROUTES,
  ...IDP_ROUTES,
  ...APPS_ROUTES,
  ...TEST_ROUTES,
  ...ATTRIBUTE_ROUTES,
  ...SETUP_LINK_ROUTES,
  ...MEMBER_ROUTES,
  ...SCIM_ROUTES,
  ...TOKEN_ROUTES,
  ...AUDIT_ROUTES,
];
