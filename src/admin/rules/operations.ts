import { type Operation, TENANT, typed } from "../api/operation.ts";
import { withDraft } from "../tenants/drafts.ts";
import { checkAccess } from "./access-check.ts";
import { accessAnswer, accessQuestion } from "./schemas.ts";

export const RULE_OPERATIONS: Operation[] = [
  typed({
    method: "POST",
    path: `${TENANT}/access-checks`,
    id: "checkAccess",
    summary: "Say whether a member gets into a URL, and which rules decide it",
    scopes: ["read"],
    body: accessQuestion,
    response: accessAnswer,
    async run(call) {
      const question = call.body();
      const tenant = await call.tenant();
      return checkAccess(
        call,
        tenant,
        question.draft ? (await withDraft(call, tenant)).drafted : tenant.record,
        question,
      );
    },
  }),
];
