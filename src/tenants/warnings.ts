import { quote } from "../base/diagnosis.ts";
import type { Warning } from "../saml/errors.ts";
import { certificateWarnings, validUntilWarnings } from "../saml/warnings.ts";
import { MIN_RSA_BITS } from "../xmlsec/trust.ts";
import type { AppRules, Setup } from "./record.ts";

/** What comes true with time alone, and so is checked every day. */
export function expiryWarnings({ idp }: Setup, now: number): Warning[] {
  return idp ? [...certificateWarnings(idp.certificates, now), ...validUntilWarnings(idp.validUntil, now)] : [];
}

/** Settings that are valid, but probably not what was meant. */
export function settingsWarnings({ settings, idp }: Setup): Warning[] {
  const warnings: Warning[] = [];
  const warn = (code: string, message: string): number => warnings.push({ code, message });
  const apps: [string, AppRules][] = (settings.apps ?? []).map((app) => [app.url, app]);

  for (const [name, { allow, publicPaths }] of [["The tenant", settings] as [string, AppRules], ...apps]) {
    if (allow && Object.values(allow).every((list) => !list?.length)) {
      warn(
        "admits_nobody",
        `${name} has an empty allow, which admits nobody. Leave allow out to admit all who sign in.`,
      );
    }
    if (publicPaths?.includes("/"))
      warn("all_public", `${name} has "/" among its publicPaths, so none of it needs a sign-in.`);
    if (settings.allow && !allow) {
      warn(
        "app_admits_all",
        `${name} has no allow of its own, so it admits all who sign in. The tenant's does not apply to it.`,
      );
    }
  }
  if (settings.allowLegacyAlgorithms) {
    warn(
      "legacy_algorithms",
      "allowLegacyAlgorithms accepts SHA-1 and short RSA keys. Turn it off once the IdP has moved on.",
    );
  }
  for (const { subject, key } of settings.allowLegacyAlgorithms ? [] : (idp?.certificates ?? [])) {
    if (key.type === "RSA" && key.bits < MIN_RSA_BITS) {
      warn(
        "weak_certificate",
        `${quote(subject)} has a ${key.bits}-bit key. Its signatures need allowLegacyAlgorithms.`,
      );
    }
  }
  return warnings;
}
