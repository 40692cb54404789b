/** The fields of an app's `pathRules` and `originHeaders`. */
import { clip, quote } from "../../base/diagnosis.ts";
import { refuseField } from "../../platform/refusal.ts";
import { type HeaderSource, SECRET_NAME } from "../../policy/origin-headers.ts";
import type { AppRules, PathRule } from "../../policy/record.ts";
import { type Field, lines, number, ownPage, restriction, type Section, text, tick } from "../ui/fields.tsx";

export function ruleSections(allow: Field): Section[] {
  const methods: Field = {
    ...text(
      "Methods",
      "Leave this empty for every method, or list some. GET covers every read, and a form's POST counts as PUT, PATCH and DELETE too.",
      {
        placeholder: "POST, PUT, PATCH, DELETE",
      },
    ),
    toValues: (value, name) => ({ [name]: (value as string[] | undefined)?.join(", ") ?? "" }),
    fromValues: (values, name) => values[name]?.match(/[^\s,]+/g) ?? undefined,
  };
  const paths = "Write one path on each line. Each covers all that is under it, and / covers the whole app.";
  const hint = "Without this, everyone whom the app admits passes. With it, a person must also match one of the lists.";
  return [
    { heading: "Which requests", fields: { paths: lines("Paths", paths, "/admin"), methods } },
    {
      heading: "Who passes",
      fields: {
        allow: restriction(allow.label, hint, allow.parts ?? {}),
        serviceTokens: tick("Let service tokens pass", "Without this, the rule refuses every service token."),
      },
    },
    {
      heading: "How they must have signed in",
      lead: "Someone whose sign-in falls short is sent to the IdP again. No personal token passes a rule that asks for either.",
      fields: {
        signInWithinSeconds: number(
          "Signed in within, in seconds",
          "Give 60 or more, or leave this empty to accept a sign-in of any age.",
          "900",
        ),
        authnContext: restriction(
          "Require a way of signing in, such as a second factor",
          "The IdP must say that it authenticated the person in one of these ways.",
          {
            accept: lines("Accepted ways", "Write one URI on each line.", "https://refeds.org/profile/mfa"),
            request: tick("Ask the IdP for them", "Some IdPs offer a second factor only when they are asked to."),
          },
          { accept: [] },
        ),
      },
    },
  ];
}

export function describeRequests({ paths, methods }: PathRule): string {
  return `${methods ? `${methods.join(", ")} on ` : ""}${clip(paths.join(", "), 200)}`;
}

export function describeStepUp({ signInWithinSeconds: seconds, authnContext }: PathRule): string {
  const asked = [seconds && `within ${seconds} seconds`, authnContext && `by ${authnContext.accept.join(" or ")}`];
  return asked.some(Boolean) ? `Signed in ${asked.filter(Boolean).join(", ")}` : "Any sign-in";
}

/** `page` is the path of the app's own page. */
export function pathRulesField(page: string): Field {
  const hint = "A rule keeps some paths, such as /admin, for fewer people, or asks for a new sign-in there.";
  return ownPage<PathRule[]>("Rules for paths", hint, `${page}/rules`, (rules = []) =>
    rules.length === 0 ? "None" : `${rules.length}, for ${clip(rules.map(describeRequests).join("; "), 300)}`,
  );
}

export const ORIGIN_HEADERS: Field = {
  ...lines(
    "Headers to add",
    "Write a header's name, a colon, and what it holds, on each line. That is sub (the NameID), member_id, email, name, preferred_username, groups, attributes.NAME, or the name of a Worker secret that begins with ORIGIN_. The command samlgate origin-secret makes such a secret.",
    "Remote-User: sub\nX-Origin-Key: ORIGIN_WIKI",
  ),
  toValues(value, name) {
    const entries = Object.entries((value as AppRules["originHeaders"]) ?? {});
    const all = entries.map(([header, source]) => `${header}: ${"claim" in source ? source.claim : source.secret}`);
    return { [name]: all.join("\n") };
  },
  fromValues(values, name) {
    const headers = new Map<string, HeaderSource>();
    for (const line of values[name]?.match(/\S[^\r\n]*/g) ?? []) {
      const colon = line.indexOf(":");
      const [header, source] = [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
      if (colon < 1) throw refuseField("invalid_request", name, "Each line needs a colon, as in Remote-User: sub.");
      if (headers.has(header)) throw refuseField("invalid_request", name, `Has two lines for ${quote(header)}.`);
      headers.set(header, SECRET_NAME.test(source) ? { secret: source } : { claim: source });
    }
    return headers.size > 0 ? Object.fromEntries(headers) : undefined;
  },
};
