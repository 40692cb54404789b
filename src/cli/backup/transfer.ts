/** What `backup` and `restore` share: repeating a call that failed, showing progress, and going through the tenants. */
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { amount, DiagnosedError, messageOf } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { Contents } from "../../state/backup/format.ts";
import { type Client, type Input, type Output, type Params, Refused, type Route } from "../client.ts";
import { EXIT, Failure } from "../command.ts";
import { note } from "../terminal.ts";

/** In seconds. Together they outlast a deploy or the restart of an object. */
const WAITS = [0.5, 1, 2, 4, 8, 15];
const PROGRESS_INTERVAL = 5 * SECOND;

/** Every operation of a backup or a restore is safe to repeat. */
export async function post<R extends Route>(
  client: Client,
  route: R,
  params: Params<R>,
  body?: Input<R>,
): Promise<Output<R>> {
  for (const wait of WAITS) {
    try {
      return await client.call(route, params, body);
    } catch (error) {
      if (!(error instanceof Failure) || (error instanceof Refused && error.code !== "unavailable")) throw error;
      note(`${error.message} Trying again in ${wait} s.`);
      await sleep(wait * SECOND);
    }
  }
  return client.call(route, params, body);
}

/** If `work` fails, `cancel` tells the deployment to let go, which it would otherwise do in its own time. */
export async function cancellingOnFailure<T>(cancel: () => Promise<unknown>, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    await cancel().catch(() => {});
    throw error;
  }
}

/** Returns a function that says how far it has come: at once, and then every few seconds. */
export function progressOf(label: string): (detail: string) => void {
  let shownAt = Date.now();
  note(`${label}…`);
  return (detail) => {
    if (Date.now() - shownAt < PROGRESS_INTERVAL) return;
    shownAt = Date.now();
    note(`${label}: ${detail}`);
  };
}

export interface Failed {
  tenant: TenantKey;
  error: string;
}

/** One tenant's failure holds up no other, unless the deployment has stopped answering. */
export async function forEachTenant<Done>(
  keys: TenantKey[],
  work: (key: TenantKey) => Promise<Done>,
): Promise<{ done: Done[]; failed: Failed[] }> {
  // Only one part is ever held, but V8 would let some 150 MB of earlier ones pile up before it collected them.
  setFlagsFromString("--optimize-for-size");
  const [done, failed]: [Done[], Failed[]] = [[], []];
  let isUnreachable = false;
  for (const tenant of keys) {
    try {
      if (isUnreachable) throw new Failure("It was not tried, as the deployment has stopped answering.");
      done.push(await work(tenant));
    } catch (error) {
      if (!(error instanceof Failure || error instanceof DiagnosedError || isOfFiles(error))) throw error;
      isUnreachable ||= error instanceof Failure && !(error instanceof Refused);
      failed.push({ tenant, error: messageOf(error) });
    }
  }
  return { done, failed };
}

/** Ends a run: `outcome` is what did not happen to each tenant, such as "restored". */
export function reportFailures(failed: Failed[], outcome: string): void {
  note(...failed.map(({ tenant, error }) => `samlgate: ${tenant} was not ${outcome}. ${error}`));
  if (failed.length > 0) process.exitCode = EXIT.refused;
}

function isOfFiles(error: unknown): boolean {
  return error instanceof Error && "syscall" in error;
}

export function describeContents({ members, scimUsers, scimGroups, events }: Contents): string {
  const amounts = { member: members, "SCIM user": scimUsers, "SCIM group": scimGroups, event: events };
  return Object.entries(amounts)
    .map(([noun, count]) => amount(count, noun))
    .join(", ");
}
