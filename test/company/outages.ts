/** The tenant is deleted and undeleted, or lost and restored. Neither may change who anyone is, or who is out. */
import { Fault } from "./gateway.ts";

/** Each has the `weight` by which it is drawn. A restore takes as long as several whole histories do. */
export function* outageMoves(company) {
  if (company.isShelved || !company.tenant.hasShelf) return;
  yield { weight: 8, text: "The operator deletes the tenant", run: () => shelve(company) };
  yield { weight: 1, text: "The operator backs the tenant up, purges it and restores it", run: () => restore(company) };
  if (company.tenant.takeBackup) yield { weight: 8, text: "The operator takes a backup", run: () => backUp(company) };
}

const credentialsOf = ({ people }) => people.flatMap(({ credentials }) => credentials);

async function backUp(company) {
  company.backup = await company.tenant.takeBackup();
}

/** People go on joining and leaving meanwhile, and the IdP keeps what it has to tell. */
async function shelve(company) {
  await company.tenant.shelve();
  company.isShelved = true;
  for (const one of credentialsOf(company)) one[one.kind === "session" ? "isOver" : "isPaused"] = true;
}

/** An operator who has a backup reaches for that first, and does what the refusal says. Gives the line for the history. */
export async function bringBack(company) {
  const { tenant, backup } = company;
  const refusal = backup && (await tenant.restore(backup).catch(({ message }) => message));
  if (backup && !/tenants undelete/.test(refusal)) {
    throw new Fault("let in", `A restore of an earlier backup gave ${refusal ?? "no refusal"}.`);
  }
  await tenant.undelete();
  company.isShelved = false;
  company.tally.returns++;
  return `The operator ${backup ? "is refused a restore, and " : ""}undeletes the tenant`;
}

async function restore(company) {
  await company.tenant.purgeAndRestore();
  company.tally.returns++;
  for (const one of credentialsOf(company)) one.isOver = true;
}
