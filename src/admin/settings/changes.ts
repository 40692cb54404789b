/** What a draft changes, in the words of the forms. */

import { clip } from "../../base/diagnosis.ts";
import type { Config } from "../../platform/config.ts";
import { listsOf } from "../../policy/allow.ts";
import { isSame } from "../../policy/diff.ts";
import { type Kind, kindOf } from "../../policy/names.ts";
import { type AppAllow, clientOf } from "../../policy/record.ts";
import { appsIn } from "../apps/apps.ts";
import { ALLOW, appSections, describeAllow, describeOrigin, EVERYONE } from "../apps/fields.tsx";
import { CLIENTS, clientSections, OIDC } from "../clients/fields.ts";
import { ruleSections } from "../rules/fields.ts";
import type { DraftedTenant } from "../tenants/drafts.ts";
import { type Fields, fieldsIn, valueAt } from "../ui/fields.tsx";
import { SCIM, settingsPages } from "./fields.ts";

export type Change = [what: string, live: string, drafted: string];

/** The field of every setting but `idp`, `apps` and those of the tenant's own app. */
export function tenantFields(kind: Kind): Fields {
  return {
    ...fieldsIn(Object.values(settingsPages(kind)).flatMap(({ sections }) => sections)),
    scim: SCIM,
    oidc: OIDC,
  };
}

export function changesIn(config: Config, { record, drafted, draft }: DraftedTenant): Change[] {
  if (!draft?.changed.length) return [];
  const [before, after] = [appsIn(config, record), appsIn(config, drafted)];
  const apps = [...new Map([...before, ...after].map((app) => [app.id, app])).values()].flatMap(
    ({ id, url, at }): Change[] => {
      const [was, is] = [before, after].map((all) => all.find((app) => app.id === id)?.rules);
      if (!is) return [[url, "Served", "Removed"]];
      if (!was)
        return [
          [url, "Not served", `Added. ${describeOrigin(is.origin, url)}. Who gets in: ${describeAllow(is.allow)}.`],
        ];
      const [live, next] = [was, is].map((rules) => ({ ...rules, origin: describeOrigin(rules.origin, url) }));
      const rules = (is.pathRules ?? []).flatMap((rule, index) =>
        compare(fieldsIn(ruleSections(ALLOW)), was.pathRules?.[index], rule, `${url} › Rule ${index + 1} › `),
      );
      return [
        ...compareEntry(fieldsIn(appSections({ url, page: "/", isOwn: !at })), live, next, `${url} › `),
        ...rules,
      ];
    },
  );
  const clients = (drafted.settings.oidc?.clients ?? []).flatMap((is) =>
    compareEntry(fieldsIn(clientSections(false)), clientOf(record.settings, is.id), is, `The client ${is.id} › `),
  );
  const [old, next] = [record, drafted].map(({ idp }) => idp?.entityId ?? "None");
  const idp: Change = ["Identity provider", `${old}`, old === next ? "New certificates or endpoints" : `${next}`];
  const changes = [
    ...(draft.changed.includes("idp") ? [idp] : []),
    ...compare(tenantFields(kindOf(record.key)), record.settings, drafted.settings).filter(
      ([what, was, is]) => what !== CLIENTS.label || was !== is,
    ),
    ...apps,
    ...clients,
  ];
  return changes.length > 0 ? changes : draft.changed.map((name) => [name, "As it was", "Changed"]);
}

type Entry = { allow?: AppAllow } | undefined;

/** For an app or a client, whose `allow` is two boxes on its form. */
function compareEntry(fields: Fields, live: Entry, drafted: Entry, prefix: string): Change[] {
  const [was, is] = [live, drafted].map((entry) => ({
    ...entry,
    allow: listsOf(entry?.allow),
    everyone: entry?.allow === "everyone",
  }));
  return compare({ ...fields, everyone: EVERYONE }, was, is, prefix);
}

function compare(fields: Fields, live: unknown, drafted: unknown, prefix = ""): Change[] {
  return Object.entries(fields).flatMap(([name, field]): Change[] => {
    const [was, is] = [valueAt(live, name), valueAt(drafted, name)];
    if (isSame(was, is)) return [];
    const show = (value: unknown): string => {
      const shown = field.toValues(value, name)[name] ?? String(value);
      if (field.parts || typeof (was ?? is) === "boolean") return shown ? "On" : "Off";
      return clip(shown.replaceAll("\n", ", "), 500) || "Empty";
    };
    const parts = is ? compare(field.parts ?? {}, was, is, prefix) : [];
    const [before, after] = [show(was), show(is)];
    const whole: Change = [prefix + field.label, before, after === before ? `${after}, edited` : after];
    return parts.length > 0 && was ? parts : [whole, ...parts];
  });
}
