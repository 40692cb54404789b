/** Kills workerd while the archivist's tenant is being deleted, undeleted, backed up by itself and restored. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { callApi } from "../bench/gateway.ts";
import { KEY, samlgate } from "./archivist.ts";
import { Deployment, Interrupted } from "./deployment.ts";
import { check, SHELF_LOST, UNEXPECTED } from "./tally.ts";

/** Milliseconds from a request to the kill. Some fall before its first write, and some after its last. */
const DELAYS = [0, 2, 4, 8, 16, 32, 64];
const TRIES = 5;

export async function runOutages(deployment, archivist) {
  const api = (method, path, body) => callApi(deployment.send, method, path, body);
  const isShelved = async () => (await api("GET", "shelved")).items.some(({ tenant }) => tenant === KEY);
  const isLive = () =>
    api("GET", KEY).then(Boolean, (error) => (/gave 404/.test(error.message) ? false : Promise.reject(error)));

  /** Says whether the call was cut off. One that was answered must have taken effect, and any other is repeated if it has not. */
  async function killDuring(method, path, delay, shouldBeLive) {
    const answering = api(method, path).then(Boolean, (error) =>
      error instanceof Interrupted ? error : Promise.reject(error),
    );
    const [answer] = await Promise.all([answering, sleep(delay).then(() => deployment.restart())]);
    const isCutOff = answer instanceof Interrupted;
    if (isCutOff && (await isLive()) !== shouldBeLive) await api(method, path);
    const isSettled = await eventually(
      async () => (await isLive()) === shouldBeLive && (await isShelved()) !== shouldBeLive,
    );
    check(SHELF_LOST, isSettled, `${method} ${path} was ${isCutOff ? "cut off" : "answered"}, and has not settled`);
    return isCutOff;
  }

  await archivist.addBallast();
  const cutOff = { deletion: 0, undelete: 0 };
  for (const delay of DELAYS) {
    const checkPeople = archivist.acknowledged(SHELF_LOST);
    cutOff.deletion += await killDuring("DELETE", KEY, delay, false);
    cutOff.undelete += await killDuring("POST", `${KEY}/undelete`, delay, true);
    await checkPeople(deployment);
    await archivist.signInSomeone();
  }
  for (const [what, count] of Object.entries(cutOff)) check(UNEXPECTED, count > 0, `no ${what} was cut off`);

  /** An undelete makes a backup due at a known time. Its own times show afterwards whether the kill fell inside it. */
  async function killDuringBackup() {
    await api("DELETE", KEY);
    const undeletedAt = Date.parse((await api("POST", `${KEY}/undelete`)).status.updatedAt);
    await sleep(undeletedAt + 18_000 - Date.now());
    const checkPeople = archivist.acknowledged();
    const killedAt = await archivist.whileChanging(async () => {
      await sleep(undeletedAt + 20_200 - Date.now());
      const now = Date.now();
      await deployment.restart();
      return now;
    });
    const latest = async () => (await api("GET", KEY)).status.lastBackup;
    // Only the alarm may finish it, so nothing asks the tenant's object meanwhile.
    const isListed = async () =>
      Date.parse((await api("GET", `${KEY}/backups`)).items[0].takenAt) > undeletedAt + 18_000;
    check(UNEXPECTED, await eventually(isListed), "no automatic backup followed the kill");
    const [{ takenAt }, [saved]] = [await latest(), (await api("GET", `${KEY}/audit?code=saved&limit=1`)).items];
    return Date.parse(takenAt) < killedAt && killedAt < Date.parse(saved.at) && checkPeople;
  }
  let checkBackedUp = false;
  for (let left = TRIES; left > 0 && !checkBackedUp; left--) checkBackedUp = await killDuringBackup();
  if (!check(UNEXPECTED, Boolean(checkBackedUp), "no kill fell inside an automatic backup")) return;

  // A deployment that has lost every object, and has only KV.
  await deployment.workerd.kill();
  const copy = new Deployment();
  cpSync(join(deployment.storage, "kv"), join(copy.storage, "kv"), { recursive: true });
  await Promise.all([copy.start(), deployment.restart()]);
  await samlgate(copy, ["restore", "--automatic", KEY, "--tokens", "--yes"], true);
  await checkBackedUp(copy);
  await copy.workerd.kill();

  // A restore in the shelf's place that is cut off, and then given up for an undelete.
  const checkPeople = archivist.acknowledged(SHELF_LOST);
  const [{ id: older }] = (await api("GET", `${KEY}/backups`)).items;
  await api("DELETE", KEY);
  const { id } = await eventually(() =>
    api("POST", `${KEY}/backups/${older}/restore`, { older: true }).catch(() => null),
  );
  const continuing = api("POST", `${KEY}/restores/${id}/continue`).catch((error) => error);
  await sleep(20).then(() => deployment.restart());
  check(UNEXPECTED, (await continuing) instanceof Interrupted, "no restore in the shelf's place was cut off");
  await api("POST", `${KEY}/undelete`);
  await checkPeople(deployment);
}

/** The first truthy answer within two minutes. */
async function eventually(ask) {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(250)) {
    const answer = await ask();
    if (answer) return answer;
  }
  return false;
}
