import { content } from "../../../edge/http/responses.ts";
import { validate } from "../../../platform/validate.ts";
import { exportEvents, listEvents } from "../../audit.ts";
import { type Operation, TENANT } from "../operation.ts";
import { auditEvent, auditFilter } from "../schemas/audit.ts";
import { pageOf } from "../schemas/common.ts";

export const AUDIT_OPERATIONS: Operation[] = [
  {
    method: "GET",
    path: `${TENANT}/audit`,
    id: "listEvents",
    summary: "Read the audit log, newest first",
    scopes: ["read"],
    query: auditFilter,
    response: pageOf(auditEvent),
    async run(call) {
      const filter = validate(auditFilter, call.query);
      const tenant = await call.tenant();
      const asLines = filter.format
        ? filter.format === "jsonl"
        : /ndjson|jsonl/.test(call.request.headers.get("Accept") ?? "");
      return asLines
        ? content(exportEvents(call, tenant, filter), "application/x-ndjson")
        : listEvents(call, tenant, filter);
    },
  },
];
