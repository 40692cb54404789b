import { ATTRIBUTE_ROUTES, IDP_ROUTES } from "./idp-step.tsx";
import { SETUP_LINK_ROUTES } from "./links-page.tsx";
import { VALUES_ROUTES } from "./steps.tsx";
import { TEST_ROUTES } from "./test-step.tsx";

export const SETUP_ROUTES = [VALUES_ROUTES, IDP_ROUTES, TEST_ROUTES, ATTRIBUTE_ROUTES, SETUP_LINK_ROUTES].flat();
