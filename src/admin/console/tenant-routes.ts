import { AUDIT_ROUTES } from "./audit.tsx";
import { MEMBER_ROUTES } from "./members.tsx";
import { OVERVIEW_ROUTES } from "./overview.tsx";
import type { Route } from "./route.ts";
import { SCIM_ROUTES } from "./scim.tsx";
import { APPS_ROUTES } from "./setup-apps.tsx";
import { ATTRIBUTE_ROUTES } from "./setup-attributes.tsx";
import { IDP_ROUTES } from "./setup-idp.tsx";
import { SETUP_LINK_ROUTES } from "./setup-links.tsx";
import { TEST_ROUTES } from "./setup-test.tsx";
import { VALUES_ROUTES } from "./setup-values.tsx";
import { TOKEN_ROUTES } from "./tokens.tsx";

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
