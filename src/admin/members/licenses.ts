/** Counts people across samlgate and another product. It only reads: email never links a sign-in. */

import * as z from "zod";
import { foldCase } from "../../base/text.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { tenantObject } from "../../state/objects/env.ts";
import type { Admin } from "../access.ts";
import { texts } from "../api/operation.ts";

const userId = z.union([z.string(), z.number()]);
const otherUser = z.strictObject({ id: userId, emails: texts.max(1000) });
export const otherUsers = z.strictObject({ users: z.array(otherUser).max(100_000) });
type OtherUser = z.output<typeof otherUser>;

export const reconciliation = z.object({
  uniquePeople: z.int(),
  members: z.int(),
  users: z.int(),
  matched: z.array(z.object({ id: userId, memberIds: texts })),
  unmatched: z.array(userId),
});
type Reconciliation = z.output<typeof reconciliation>;

/** The object can answer nobody else while it reads a call or writes its answer. */
const EMAILS_PER_CALL = 5000;

/** Accounts on either side that share an address are one person, and so are those linked through others. */
export async function reconcile({ env }: Admin, idpTenant: TenantRecord, users: OtherUser[]): Promise<Reconciliation> {
  const folded = users.map(({ id, emails }) => ({
    id,
    emails: emails.map((email) => foldCase(email.trim())).filter(Boolean),
  }));
  const asked = [...new Set(folded.flatMap(({ emails }) => emails))];
  const ask = (start: number): Promise<{ holders: Map<string, string[]>; members: number }> =>
    tenantObject(env, idpTenant.key).members.emailHolders(asked.slice(start, start + EMAILS_PER_CALL), start === 0);
  const { holders, members } = await ask(0);
  for (let start = EMAILS_PER_CALL; start < asked.length; start += EMAILS_PER_CALL) {
    for (const [email, ids] of (await ask(start)).holders) holders.set(email, ids);
  }

  const people = new People();
  for (const [email, ids] of holders) for (const id of ids) people.add(`member ${id}`, email);
  for (const { id, emails } of folded) for (const email of emails) people.add(`user ${id}`, email);
  const results = folded.map(({ id, emails }) => ({
    id,
    memberIds: [...new Set(emails.flatMap((email) => holders.get(email) ?? []))],
  }));
  const distinctUsers = new Set(users.map(({ id }) => String(id))).size;
  return {
    uniquePeople: members + distinctUsers - people.merges,
    members,
    users: distinctUsers,
    matched: results.filter(({ memberIds }) => memberIds.length > 0),
    unmatched: results.filter(({ memberIds }) => memberIds.length === 0).map(({ id }) => id),
  };
}

/** A union-find over accounts. Each merge makes one person of two. */
class People {
  merges = 0;
  readonly #parents = new Map<string, string>();
  readonly #firstHolders = new Map<string, string>();

  add(account: string, email: string): void {
    const holder = this.#firstHolders.get(email) ?? account;
    this.#firstHolders.set(email, holder);
    const [one, other] = [this.#root(account), this.#root(holder)];
    if (one === other) return;
    this.#parents.set(one, other);
    this.merges++;
  }

  #root(account: string): string {
    const path: string[] = [];
    let root = account;
    for (let parent = this.#parents.get(root); parent !== undefined; parent = this.#parents.get(root)) {
      path.push(root);
      root = parent;
    }
    for (const step of path) this.#parents.set(step, root);
    return root;
  }
}
