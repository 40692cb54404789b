/** A history is a list of sentences, each the text of a move. It can be drawn from a seed, played again, and shortened. */
import { hash } from "node:crypto";
import { Company } from "./company.ts";
import { Fault } from "./gateway.ts";
import { operatorMoves, setUpMoves } from "./operator-moves.ts";
import { bringBack, outageMoves } from "./outages.ts";
import { staffMoves } from "./staff-moves.ts";

const LENGTH = 60;
/** An outage comes before one move in this many. */
const OUTAGE_EVERY = 120;

/** How often each kind of move is drawn, when it is possible. Those that seldom are weigh more. */
const WEIGHTS = {
  option: 2,
  connect: 4,
  "connect without SCIM": 1,
  hire: 6,
  "hire a namesake": 16,
  invite: 3,
  "sign in": 64,
  try: 10,
  sync: 90,
  "sync out of turn": 8,
  retry: 10,
  rename: 8,
  "take a used name": 8,
  transfer: 3,
  "go on leave": 5,
  return: 8,
  "return under another name": 4,
  leave: 10,
  erase: 6,
  rehire: 6,
  "rehire under another name": 6,
  suspend: 5,
  restore: 6,
  unlink: 1,
  merge: 8,
  "SCIM on": 8,
  "SCIM off": 1,
  "re-sync": 1,
  remap: 2,
  "change IdP": 2,
  "change back": 3,
  "start afresh": 1,
};

export const newTally = () => ({
  moves: 0,
  signIns: 0,
  signInsExcused: 0,
  signInsRefused: 0,
  membersKept: 0,
  credentialsRefused: 0,
  operatorActions: 0,
  merges: 0,
  returns: 0,
});

/** Gives the `history` that was played, `lines` that add what came of each move, and the `fault` that ended it, if any. */
async function play(deployment, choose, tally = newTally()) {
  const company = new Company(deployment, tally);
  const [history, lines] = [[], []];
  try {
    for (;;) {
      const moves = company.idp
        ? [...staffMoves(company), ...operatorMoves(company), ...outageMoves(company)]
        : [...setUpMoves(company)];
      const move = choose(moves, history);
      if (!move) return { history, lines };
      history.push(move.text);
      const { requests } = company.tenant;
      if (company.isShelved && !move.isAtIdp) {
        lines.push(await bringBack(company));
        await company.checkCredentials();
      }
      lines.push(move.text);
      const outcome = await move.run();
      if (outcome) lines.push(`${lines.pop()} (${outcome})`);
      if (company.tenant.requests > requests) await company.checkCredentials();
      tally.moves++;
    }
  } catch (fault) {
    if (fault instanceof Fault) return { history, lines, fault };
    throw new Error(`The simulation broke down after:\n${lines.join("\n")}`, { cause: fault });
  } finally {
    await company.tenant.api("DELETE", "?purge=true", undefined, [404]);
  }
}

/**
 * It ends with the IdP catching up, and everyone trying the door once more. Outages are drawn apart from the other
 * moves, so that a seed gives the same of those whether the deployment has outages or not.
 */
export function playSeed(deployment, seed, tally) {
  let drawn = 0;
  const numberFor = (name) => hash("sha256", `${seed} ${name}`, "buffer").readUInt32BE();
  const draw = (list) => list[numberFor(drawn++) % list.length];
  const ordinary = [];
  function choose(moves, { length }) {
    const outages = moves.flatMap((move) => Array(move.weight ?? 0).fill(move));
    const outage =
      numberFor(`outage ${length}`) % OUTAGE_EVERY === 0 && outages[numberFor(`which ${length}`) % outages.length];
    if (outage) return outage;
    const move = chooseOrdinary(moves, ordinary);
    ordinary.push(move?.text);
    return move;
  }
  function chooseOrdinary(moves, history) {
    if (history.length < LENGTH) {
      const kinds = [...new Set(moves.flatMap(({ kind }) => kind ?? []))];
      const kind = draw(kinds.flatMap((one) => Array(WEIGHTS[one]).fill(one)));
      return draw(moves.filter((move) => move.kind === kind));
    }
    const isDue = ({ kind, text }) => ["sign in", "try"].includes(kind) && !history.includes(text, LENGTH);
    return moves.find(({ person }) => person && !person.stuckOn) ?? moves.find(isDue);
  }
  return play(deployment, choose, tally);
}

/** A sentence that is not possible when its turn comes is passed over. */
export function replay(deployment, history, tally) {
  const left = [...history];
  function choose(moves) {
    while (left.length > 0) {
      const next = left.shift();
      const move = moves.find(({ text }) => text === next);
      if (move) return move;
    }
  }
  return play(deployment, choose, tally);
}

/** Leaves out people, and then ever shorter runs of moves, for as long as the same kind of fault remains and there is time. */
export async function shorten(deployment, failure, seconds) {
  const deadline = Date.now() + seconds * 1000;
  let best = failure;
  async function tryWithout(isLeftOut) {
    const history = best.history.filter((text, index) => !isLeftOut(text, index));
    if (history.length === best.history.length || Date.now() > deadline) return;
    const result = await replay(deployment, history);
    if (result.fault?.kind === failure.fault.kind) best = result;
  }
  for (const label of new Set(failure.history.flatMap((text) => /^\w+(?= is (?:hired|invited))/.exec(text) ?? []))) {
    await tryWithout((text) => text.includes(label));
  }
  for (const size of [16, 6, 2, 1, 1]) {
    for (let end = best.history.length - 1; end > 0; end -= size) {
      await tryWithout((_text, index) => index >= end - size && index < end);
    }
  }
  return best;
}

export const describeFailure = ({ lines, fault }) =>
  `${fault.message}\n\n${lines.map((line) => `  ${line}`).join("\n")}\n`;
