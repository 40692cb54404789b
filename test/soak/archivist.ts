/**
 * Takes backups under load with the real command, and restores each into a new deployment. Beside two of the busy
 * tenants it backs up one of its own, whose people are renamed, put out and deleted all the while.
 */
import { callApi } from "../bench/gateway.ts";
import { idp } from "../bench/responses.ts";
import { Browser } from "../support/browser.ts";
import { scratchFolder } from "../support/bundle.ts";
import { runCommand } from "../support/command.ts";
import { startRelay } from "../support/relay.ts";
import { patchOf, scimClient } from "../support/scim.ts";
import { pick } from "./client.ts";
import { Deployment, untilAnswered } from "./deployment.ts";
import { BACKUP_LOST, check, UNEXPECTED } from "./tally.ts";
import { readOriginHost } from "./tenant.ts";

export const KEY = "enterprises/archived";
const WRITERS = 3;
/** Makes each user large, so that they fill several parts. */
const PADDING = "x".repeat(900);
const KILL_AT_CALL = 5;

/** Runs the command. With `kills`, workerd is killed while one of its calls is on its way, in the first tenant's middle. */
export async function samlgate(deployment, args, kills) {
  let calls = 0;
  const relay = await startRelay(deployment.send, async (_, pass) => {
    const [response] = await Promise.all([pass(), kills && ++calls === KILL_AT_CALL && deployment.restart()]);
    return response;
  });
  const { status, stderr } = await runCommand(relay.url, args);
  relay.close();
  check(UNEXPECTED, status === 0, `samlgate ${args[0]} ended with ${status}: ${stderr}`);
  if (kills) check(UNEXPECTED, stderr.includes("Trying again"), `no call of samlgate ${args[0]} was cut off`);
}

export class Archivist {
  /** What has been acknowledged of each person. Nothing is ever undone. */
  #people = [];
  #backups = [];
  #freedNames = [];
  #names = 0;
  #deployment;
  #tenants;
  #clients;
  #url;
  #scimAt;

  constructor(deployment, tenants, clients) {
    this.#deployment = deployment;
    this.#tenants = tenants;
    this.#clients = clients;
  }

  async create() {
    const settings = { idp: idp.settings, scim: {}, managedUsers: { shortcode: "soak" }, unsolicited: "accept" };
    const { status, serviceProvider } = await this.#api("PUT", "", settings);
    const { token } = await this.#api("POST", "/tokens", { kind: "scim", name: "Soak" });
    this.#url = status.url;
    this.#scimAt = (deployment, ...request) =>
      untilAnswered(() => scimClient(deployment.send, serviceProvider.scimUrl, token)(...request));
    for (let left = 150; left > 0; left--) await this.#change(left % WRITERS);
  }

  async backUp({ kills }) {
    const sessions = this.#clients.flatMap((client) => client.sessions);
    const backup = {
      folder: scratchFolder(),
      kills,
      checkPeople: this.acknowledged(),
      tenants: this.#tenants.map((tenant) => ({
        ...tenant,
        nameIds: new Set(sessions.filter((session) => session.tenant === tenant).map(({ nameId }) => nameId)),
      })),
    };
    const args = ["backup", backup.folder, KEY, ...this.#tenants.map(({ key }) => key)];
    await this.whileChanging(() => samlgate(this.#deployment, args, kills));
    this.#backups.push(backup);
  }

  async whileChanging(work) {
    let isOver = false;
    const writers = Array.from({ length: WRITERS }, async (_, writer) => {
      while (!isOver) await this.#change(writer);
    });
    const result = await work();
    isOver = true;
    await Promise.all(writers);
    return result;
  }

  /** Gives a function that checks that a deployment has all that has been acknowledged until now. */
  acknowledged(tally = BACKUP_LOST) {
    const people = this.#people.map((person) => [person, { ...person }]);
    return async (copy) => {
      for (const [person, then] of people) await this.#checkPerson(copy, then, person, tally);
    };
  }

  /** Users so large that an automatic backup has several chunks. */
  async addBallast() {
    const text = "x".repeat(8000);
    for (let one = 0; one < 500; one++) {
      const user = { userName: `ballast-${one}`, title: text, nickName: text, userType: text };
      await this.#scimAt(this.#deployment, "POST", "Users", user, [409]);
    }
  }

  /** Which shows that the edge serves the tenant. */
  async signInSomeone() {
    await this.#change(0);
  }

  async restoreAll() {
    for (const { folder, kills, checkPeople, tenants } of this.#backups) {
      const copy = new Deployment();
      await copy.start();
      await samlgate(copy, ["restore", folder, "--tokens", "--yes"], kills);
      await checkPeople(copy);
      for (const { key, version, nameIds } of tenants) {
        const restored = readOriginHost(new URL((await callApi(copy.send, "GET", key)).origin).host).version;
        check(BACKUP_LOST, restored >= version, `${key} has version ${restored}, not ${version}`);
        const { items } = await callApi(copy.send, "GET", `${key}/members?limit=1000`);
        const members = new Set(items.map(({ nameId }) => nameId));
        for (const nameId of nameIds) check(BACKUP_LOST, members.has(nameId), `${key} lacks ${nameId}`);
      }
      await copy.workerd.kill();
    }
  }

  /** One more person joins, under a name that another has just given up if there is one, and something befalls one more. */
  async #change(writer) {
    const scim = (...request) => this.#scimAt(this.#deployment, ...request);
    const name = this.#freedNames.pop() ?? `person-${this.#names++}`;
    await scim("POST", "Users", { userName: name, displayName: "0", title: PADDING }, [409]);
    const [{ id }] = (await scim("GET", `Users?filter=userName+eq+%22${name}%22`)).Resources;
    await untilAnswered(() => new Browser(this.#deployment.send).arrive(this.#url, idp, { nameId: name }));
    const [member] = (await this.#api("GET", `/members?username=${name}_soak`)).items;
    this.#people.push({ writer, id, name, memberId: member.id, version: 0 });

    const person = pick(this.#people.filter((one) => one.writer === writer && !one.mayBeDeleted));
    const replace = (value) => scim("PATCH", `Users/${person.id}`, patchOf("replace", undefined, value));
    const what = pick(["rename", "rename", "deactivate", "suspend", "delete"]);
    if (what === "rename") {
      const [userName, former] = [`person-${this.#names++}`, person.name];
      await replace({ userName, displayName: String(person.version + 1) });
      Object.assign(person, { name: userName, version: person.version + 1 });
      if (!person.suspended && !person.deactivated) this.#freedNames.push(former);
    } else if (what === "deactivate") {
      person.lastActiveName ??= person.name;
      await replace({ active: false });
      person.deactivated = true;
    } else if (what === "suspend") {
      await this.#api("POST", `/members/${person.memberId}/suspend`);
      person.suspended = true;
    } else {
      person.mayBeDeleted = true;
      await scim("DELETE", `Users/${person.id}`, undefined, [404]);
      person.deleted = true;
    }
  }

  /** What happened after the command was started may be in the backup too. */
  async #checkPerson(
    copy,
    { id, memberId, version, deactivated, suspended, deleted },
    { mayBeDeleted, lastActiveName },
    tally,
  ) {
    const user = await this.#scimAt(copy, "GET", `Users/${id}`, undefined, [404]);
    const detail = `the user ${id} was restored as ${JSON.stringify({ ...user, title: undefined })}`;
    if (deleted || !user.id) return check(tally, !user.id && mayBeDeleted === true, detail);
    check(tally, Number(user.displayName) >= version && !(deactivated && user.active), detail);
    const member = await callApi(copy.send, "GET", `${KEY}/members/${memberId}`);
    // An inactive user takes no name, so renaming one leaves its member's as it was.
    const fits =
      member.scimUser?.id === id &&
      member.username === `${user.active === false ? lastActiveName : user.userName}_soak`;
    return check(tally, fits && (member.suspended || !suspended), `${detail}, of ${JSON.stringify(member)}`);
  }

  #api(method, path, body) {
    return untilAnswered(() => callApi(this.#deployment.send, method, KEY + path, body));
  }
}
