export interface Finding {
  result: "ok" | "warning" | "problem";
  subject: string;
  message: string;
}
