/** The settings that a test sign-in suggests, each one click from the draft. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { Refusal } from "../../platform/refusal.ts";
import { mayChange } from "../access.ts";
import { patchDraft } from "../tenants/drafts.ts";
import { Action, Card } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type Suggestion, suggestionsFor } from "./suggestions.ts";
import { type FinishedTest, getTest } from "./test-sign-ins.ts";

export const SUGGESTION_ROUTES: Route[] = [
  { method: "POST", path: "/test/:id/suggestion", scopes: ["setup"], run: act(accept, "/test/:id") },
];

/** They follow the draft, so one that is accepted goes, and can lead to the next. */
function offered({ drafted, viewer }: OpenTenant, { signed }: FinishedTest): Suggestion[] {
  const all = signed ? suggestionsFor(signed, drafted.settings) : [];
  return all.filter(({ changes }) => Object.keys(changes).every((setting) => mayChange(viewer, setting)));
}

/** Names the change itself, so that a page which is out of date cannot make another. */
const idOf = ({ changes }: Suggestion): string => JSON.stringify(changes);

export function Suggestions({ tenant, test }: { tenant: OpenTenant; test: FinishedTest }): JSX.Element | null {
  const suggestions = offered(tenant, test);
  if (suggestions.length === 0) return null;
  return (
    <Card heading="Suggested settings" lead="Each button changes only the draft. Test again before you go live.">
      <ul class="plain lines">
        {suggestions.map((suggestion) => (
          <li class="stack tight">
            <p>{suggestion.finding}</p>
            <Action
              to={`${tenant.here}/test/${test.id}/suggestion`}
              fields={{ change: idOf(suggestion), seen: tenant.seen }}
              label={suggestion.label}
              kind="long"
            />
          </li>
        ))}
      </ul>
    </Card>
  );
}

async function accept(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const test = await getTest(context, tenant.record, params.id);
  const chosen = offered(tenant, test).find((suggestion) => idOf(suggestion) === values.change);
  if (chosen) return patchDraft(context, tenant, chosen.changes, values.seen);
  throw new Refusal("conflict", {
    problem: "The draft has changed since this was suggested, and may have it already. Go back and reload the result.",
  });
}
