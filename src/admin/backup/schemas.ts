import * as z from "zod";
import { headerPart, laterPart } from "../../state/backup/format.ts";

const cursor = z.string().max(1024 * 1024);

export const partRequest = z.strictObject({ cursor: cursor.describe("The cursor that came with the part before.") });

export const backupPart = z.object({
  id: z.string(),
  part: z.union([headerPart, laterPart]).describe("Keep each as it is, with its fields in this order."),
  cursor: cursor.nullable().describe("Null with the last part."),
});
export type BackupPart = z.output<typeof backupPart>;

export const newRestore = z.strictObject({
  header: headerPart.describe("The backup's first part."),
  tokens: z.boolean().default(true).describe("With false, no token of any kind is restored."),
  newKeys: z.boolean().default(false).describe("Makes new keys in place of the backup's."),
});

export const restoreState = z.object({
  id: z.string(),
  done: z.boolean().describe("Whether the tenant has been restored from this backup, and is being served."),
});
export type RestoreState = z.output<typeof restoreState>;
