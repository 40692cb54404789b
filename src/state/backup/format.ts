/**
 * A backup is a sequence of JSON objects, called parts. It begins with a header and ends with a trailer. Each part has a
 * digest that also covers all the parts before it, so damage shows at the part where it begins. In format 2 each digest
 * is signed, and an organization's header names its enterprise's instance.
 */
import * as z from "zod";
import { sha256Hex } from "../../base/hash.ts";
import { Refusal } from "../../platform/refusal.ts";
import { REFUSALS } from "./contents.ts";

export const FORMAT = "samlgate-backup";
export const FORMAT_VERSION = 2;

export const MAX_PART_ROWS = 5000;
/** A Durable Object's own limit. */
const MAX_COLUMNS = 100;

const proof = {
  digest: z.string().regex(/^[0-9a-f]{64}$/),
  signature: z.string().max(100).optional().describe("Format 1 has none."),
};
const name = z.string().max(100);

export const headerPart = z.strictObject({
  format: z.literal(FORMAT),
  version: z.literal([1, FORMAT_VERSION]),
  id: z.string().regex(/^[0-9a-f]{16}$/),
  tenant: name,
  takenAt: z.iso.datetime().describe("The moment that the backup shows."),
  baseUrl: z.url().max(300),
  enterprise: z.strictObject({ instance: name, hasIdp: z.boolean() }).optional(),
  schema: z.int().min(1).describe("How many migrations the tenant's object had applied."),
  values: z.record(name, z.unknown()).describe("The object's named values. The record has the settings and keys."),
  ...proof,
});

export type Cell = string | number | null;

const isCell = (cell: unknown): boolean => typeof cell === "string" || typeof cell === "number" || cell === null;
const isRow = (row: unknown): boolean => Array.isArray(row) && row.length <= MAX_COLUMNS && row.every(isCell);

/** A schema for each cell would take longer than storing the rows does. */
const rows = z
  .unknown()
  .refine((given) => Array.isArray(given) && given.length <= MAX_PART_ROWS && given.every(isRow), {
    error: `Must be at most ${MAX_PART_ROWS.toLocaleString("en")} lists of texts, numbers and nulls.`,
  })
  .meta({
    type: "array",
    maxItems: MAX_PART_ROWS,
    items: { type: "array", maxItems: MAX_COLUMNS, items: { type: ["string", "number", "null"] } },
  }) as z.ZodType<Cell[][]>;

const rowsPart = z.strictObject({
  table: name,
  columns: z.array(name).max(MAX_COLUMNS),
  rows,
  ...proof,
});

const refusal = z.looseObject({
  id: z.int().min(1),
  at: z.iso.datetime(),
  type: z.literal("refusal"),
  message: z.string(),
  code: z.string().optional(),
  reference: z.string().optional(),
  memberId: z.string().optional(),
  actor: z.object({ type: z.string(), id: z.string().nullable() }).optional(),
});

const refusalsPart = z.strictObject({ refusals: z.array(refusal).max(1000), ...proof });

const trailerPart = z.strictObject({ counts: z.record(name, z.int().min(0)), ...proof });

export const laterPart = z.union([rowsPart, refusalsPart, trailerPart]);

/** The one of those that a part sets out to be, so that a fault in it can be named. */
export function schemaOf(part: unknown): z.ZodType {
  const has = (field: string): boolean => Object.hasOwn(Object(part), field);
  return has("counts") ? trailerPart : has("refusals") ? refusalsPart : rowsPart;
}

export type Header = z.output<typeof headerPart>;
export type Rows = Omit<z.output<typeof rowsPart>, keyof typeof proof>;
export type LaterPart = z.output<typeof laterPart>;
export type Trailer = z.output<typeof trailerPart>;
export type Counts = Record<string, number>;

/** `previous` is the digest of the part before, and empty for the header. */
export function withDigest<Content extends object>(previous: string, content: Content): Content & { digest: string } {
  return { ...content, digest: sha256Hex(previous + JSON.stringify(content)) };
}

/** The part must be as it was parsed, since the order of its fields counts. */
export function requireDigest(previous: string, part: { digest?: unknown; signature?: unknown }): void {
  const { digest, signature: _, ...content } = part;
  if (withDigest(previous, content).digest === digest) return;
  throw damaged("A part does not match its digest, so it was changed, or the part before it is missing.");
}

/** It is asked before all else, as a later format may differ in every other way. */
export function requireKnownFormat(header: unknown): void {
  const { format, version } = Object(header) as { format?: unknown; version?: unknown };
  if (format !== FORMAT) throw new Refusal("invalid_request", { problem: "This does not begin as a samlgate backup." });
  if (typeof version === "number" && version > FORMAT_VERSION) throw tooNew(`It is in format ${version}`);
}

export function parseLine(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    throw damaged("A line is not whole JSON, so the backup was cut short or reformatted.");
  }
}

/** It gives the part itself and no copy, since the order of its fields counts. */
export function requireFields<Part>(schema: z.ZodType<Part>, part: unknown): Part {
  if (schema.safeParse(part).success) return part as Part;
  throw damaged("A part has the wrong fields.");
}

/** Adds a part's rows to those that have come before. */
export function tally(counts: Counts, part: Rows | { refusals: unknown[] }): Counts {
  const [table, { length }] = "rows" in part ? [part.table, part.rows] : [REFUSALS, part.refusals];
  return length === 0 ? counts : { ...counts, [table]: countOf(counts, table) + length };
}

export function requireCounts(arrived: Counts, stated: Counts): void {
  for (const table of Object.keys({ ...arrived, ...stated })) {
    const [has, should] = [countOf(arrived, table), countOf(stated, table)];
    if (has !== should) throw damaged(`It has ${has} rows of ${JSON.stringify(table)}, and should have ${should}.`);
  }
}

function countOf(counts: Counts, table: string): number {
  return Object.hasOwn(counts, table) ? (counts[table] as number) : 0;
}

/** What an operator is told that a backup holds. */
export const contents = z.object({ members: z.int(), scimUsers: z.int(), scimGroups: z.int(), events: z.int() });
export type Contents = z.output<typeof contents>;

export function contentsOf(counts: Counts): Contents {
  return {
    members: countOf(counts, "members"),
    scimUsers: countOf(counts, "scim_users"),
    scimGroups: countOf(counts, "scim_groups"),
    events: countOf(counts, "events") + countOf(counts, REFUSALS),
  };
}

export function damaged(cause: string): Refusal {
  return new Refusal("invalid_request", { problem: `The backup is damaged. ${cause}` });
}

export function tooNew(cause: string): Refusal {
  return new Refusal("invalid_request", {
    problem: `The backup is from a later release of samlgate. ${cause}, which this release does not know.`,
    fix: "Upgrade samlgate, and then restore it.",
  });
}
