import { messageOf } from "../base/diagnosis.ts";

/** One JSON line. Nothing passed here may be a secret, a cookie, a URL with a query or a raw assertion. */
export function log(fields: { event: string; [name: string]: unknown }): void {
  console.log(JSON.stringify(fields));
}

/** For a failure that an alarm will make good. */
export function logRetry(error: unknown): void {
  log({ event: "retry", message: messageOf(error) });
}
