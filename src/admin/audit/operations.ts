import { content } from "../../edge/http/responses.ts";
import { type Operation, TENANT, typed } from "../api/operation.ts";
import { pageOf } from "../api/schemas.ts";
import { exportEvents, listEvents } from "./audit.ts";
import { auditEvent, auditFilter } from "./schemas.ts";

export const AUDIT_OPERATIONS: Operation[] = [
  typed({
    method: "GET",
    path: `${TENANT}/audit`,
    id: "listEvents",
    summary: "Read the audit log, newest first",
    scopes: ["read"],
    query: auditFilter,
    response: pageOf(auditEvent),
    async run(call) {
      const filter = call.query();
      const tenant = await call.tenant();
      const asLines = filter.format
        ? filter.format === "jsonl"
        : /ndjson|jsonl/.test(call.request.headers.get("Accept") ?? "");
      return asLines
        ? content(exportEvents(call, tenant, filter), "application/x-ndjson")
        : listEvents(call, tenant, filter);
    },
  }),
];
