export interface Finding {
  result: "ok" | "warning" | "problem";
  subject: string;
  message: string;
}

export const ROUTING_FIX =
  "Check its DNS record (it must be proxied), its certificate, and that a route leads it to this Worker.";
