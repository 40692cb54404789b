/** One SCIM request: as it passes from the edge to the Tenant object, what it works on there, and its reply. */
import { utf8 } from "../../base/bytes.ts";
import { clip, type Diagnosis, visible } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";
import { pause } from "../../platform/turns.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { ScimError } from "../../protocol/scim/errors.ts";
import type { Actor } from "../audit/log.ts";
import type { ClientReviews } from "../clients/sessions.ts";
import type { TokenStore } from "../credentials/store.ts";
import type { Directory } from "../directory/directory.ts";
import type { Settling } from "../directory/matching.ts";
import type { Deliveries } from "../sessions/deliveries.ts";
import type { MasterCopy } from "../tenants/master-copy.ts";

export interface ScimRequest {
  /** The hash of its token. */
  token: string;
  /** The tenant's SCIM URL. */
  base: string;
  method: string;
  /** What follows the SCIM URL, as in "/Users/ID". */
  path: string;
  query: string;
  body: Uint8Array;
}

export interface ScimReply {
  status: number;
  /** JSON. */
  body: string | null;
  headers?: Record<string, string>;
  /** The Member objects whose sessions it has changed. Absent if the request only read. */
  objects?: string[] | null;
}

/** A reply as it leaves the object. */
export type SentReply = Omit<ScimReply, "body"> & { body: ScimReply["body"] | ReadableStream<Uint8Array> };

const PIECE_LENGTH = 256 * 1024;

/** A group of 100,000 is 20 MB of JSON. Sent in one piece, it would keep the object from answering anyone else. */
export function toSend(reply: ScimReply): SentReply {
  const { body } = reply;
  if (body === null || body.length <= PIECE_LENGTH) return reply;
  let start = 0;
  const pieces = new ReadableStream({
    type: "bytes",
    async pull(controller) {
      await pause();
      const end = start + PIECE_LENGTH;
      // A piece must not end between the two halves of a character.
      const piece = body.slice(start, (body.codePointAt(end - 1) ?? 0) > 0xffff ? end + 1 : end);
      controller.enqueue(utf8(piece));
      start += piece.length;
      if (start === body.length) controller.close();
    },
  });
  return { ...reply, body: pieces };
}

const HEADERS: Partial<Record<ScimError["code"], Record<string, string>>> = {
  unauthorized: { "WWW-Authenticate": 'Bearer realm="SCIM"' },
  rateLimited: { "Retry-After": "1" },
  unavailable: { "Retry-After": "5" },
};

export function errorReply(error: ScimError): ScimReply {
  return { status: error.status, body: JSON.stringify(error.body), headers: HEADERS[error.code] };
}

/** The parts of a Tenant object that SCIM works on. */
export interface ScimStorage {
  master: MasterCopy;
  directory: Directory;
  deliveries: Deliveries;
  clientReviews: ClientReviews;
  tokens: TokenStore;
  scimLog: SyncLog;
  settling(actor: Actor): Settling;
  matching<T>(work: () => T): T;
}

/** One authenticated request's view of its tenant. */
export interface Sync {
  storage: ScimStorage;
  record: TenantRecord;
  issuer: string;
  actor: Actor;
  /** The tenant's SCIM URL. */
  base: string;
}

/** What a write did. */
export interface Written {
  /** The number of the resource. */
  number: number;
  /** The Member objects for which it queued a delivery, or null if it changed nothing. */
  objects: string[] | null;
  /** What it left out, for the sync's errors. */
  skipped?: Diagnosis;
}

export interface SyncError extends Pick<Diagnosis, "problem" | "fix"> {
  at: number;
  /** As in "PATCH /Users/ID". */
  request: string;
  status: number;
}

const ERRORS_KEPT = 20;
/** Most requests of a sync only read, and should not each cost a write. */
const PRECISION = 10 * SECOND;

/** When the IdP last called, and what it was last refused, so that an operator need not look in the IdP's own logs. */
export class SyncLog {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get lastAt(): number | null {
    return this.#tables.read<{ at: number }>("SELECT at FROM scim_sync")[0]?.at ?? null;
  }

  /** Newest first. */
  get errors(): SyncError[] {
    const rows = this.#tables.read<{ body: string }>("SELECT body FROM scim_errors ORDER BY number DESC");
    return rows.map(({ body }) => JSON.parse(body));
  }

  touch(now: number): void {
    if (now - (this.lastAt ?? 0) >= PRECISION)
      this.#tables.write("INSERT OR REPLACE INTO scim_sync VALUES (1, ?)", now);
  }

  /** An error that keeps coming takes one place, so it does not push out the others. */
  addError(error: SyncError): void {
    const same = this.errors.find(({ problem }) => problem === error.problem);
    if (same && error.at - same.at < PRECISION) return;
    this.#tables.write("DELETE FROM scim_errors WHERE body ->> 'problem' = ?", error.problem);
    this.#tables.write(
      "INSERT INTO scim_errors (body) VALUES (?)",
      JSON.stringify({ ...error, request: visible(clip(error.request, 200)) }),
    );
    const old = "SELECT number FROM scim_errors ORDER BY number DESC LIMIT -1 OFFSET ?";
    this.#tables.write(`DELETE FROM scim_errors WHERE number IN (${old})`, ERRORS_KEPT);
  }
}
