/** What the production configuration shows and no request can, when doctor runs in the folder that holds it. */
import { parseOrigin } from "../../base/urls.ts";
import { UsageError } from "../command.ts";
import { findConfig, isCustomDomain, patternOf, readConfig, routesOf } from "../deploy/config.ts";
import { hazardsOf } from "../deploy/hazards.ts";

export interface Finding {
  result: "ok" | "warning" | "problem";
  subject: string;
  message: string;
}

export interface LocalConfig {
  customDomains: string[];
  findings: Finding[];
}

export function readLocalConfig(base: string): LocalConfig {
  try {
    const file = findConfig();
    const config = file ? readConfig(file) : {};
    if (!file || parseOrigin(config.vars?.BASE_URL ?? "")?.origin !== base) return { customDomains: [], findings: [] };
    return {
      customDomains: routesOf(config).filter(isCustomDomain).map(patternOf),
      findings: hazardsOf(config, null).map((message) => ({ result: "problem", subject: file, message })),
    };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const message = `Not checked. ${error.message}`;
    return { customDomains: [], findings: [{ result: "warning", subject: "configuration", message }] };
  }
}
