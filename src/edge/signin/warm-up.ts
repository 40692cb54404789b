import type { AppContext } from "../http/context.ts";
import { policyOf } from "./idp.ts";

let begun = false;

/**
 * Warms this isolate's verifier while the first person whom it sent to an IdP is there, as their response is likely to
 * come back to it. Doing so at start-up would slow the many isolates that only ever proxy.
 */
export function expectResponse({ config, app, waitUntil }: AppContext): void {
  if (begun) return;
  begun = true;
  const run = async (): Promise<void> => {
    // The redirect leaves first.
    await scheduler.wait(1);
    const { warmUp } = await import("../../protocol/saml/warm-up.ts");
    await warmUp(await policyOf(config, app.idpTenant));
  };
  // Whatever fails here fails again at the ACS, which reports it.
  waitUntil(run().catch(() => {}));
}
