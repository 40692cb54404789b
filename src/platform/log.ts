/** One JSON line. Nothing passed here may be a secret, a cookie, a URL with a query or a raw assertion. */
export function log(fields: { event: string; [name: string]: unknown }): void {
  console.log(JSON.stringify(fields));
}
