/** A Login object as the flows call it. Its stored fields and its methods keep their released names, which end here. */
import type { Stub } from "../../platform/rpc.ts";
import type { Answer, Attempt, TestSignIn, TestSignInResult } from "../sessions/attempt.ts";
import type { Login, StoredAnswer, StoredAttempt } from "./login.ts";

type Unchanged = Pick<Stub<Login>, "confirm" | "destination" | "keepDestination" | "keepCode" | "redeemCode">;

/** `Login` explains each method. */
export interface LoginStub extends Unchanged {
  begin(attempt: Attempt): Promise<void>;
  pending(instance: string, awaits: Answer["kind"]): Promise<Attempt | null>;
  answer(instance: string, answer: Answer): ReturnType<Stub<Login>["answer"]>;
  offer(instance: string, answer: Answer): ReturnType<Stub<Login>["offer"]>;
  redeem(...proof: Parameters<Login["redeem"]>): Promise<{ attempt: Attempt; answer: Answer | null } | null>;
  beginTest(test: Omit<TestSignIn, "result">): Promise<void>;
  test(): Promise<TestSignIn | null>;
  endTest(result: TestSignInResult): Promise<void>;
}

export function loginStub(login: Stub<Login>): LoginStub {
  return {
    begin: ({ instance, appUrl, ...rest }) => login.begin({ ...rest, realm: instance, site: appUrl }),
    pending: (instance, awaits) => login.pending(instance, awaits).then((stored) => stored && readAttempt(stored)),
    answer: (instance, answer) => login.answer(instance, storeAnswer(answer)),
    offer: (instance, answer) => login.offer(instance, storeAnswer(answer)),
    async redeem(...proof) {
      const stored = await login.redeem(...proof);
      return stored && { attempt: readAttempt(stored.attempt), answer: stored.grant && readAnswer(stored.grant) };
    },
    beginTest: ({ record, resultUrl, owner }) => login.beginTrial(record, resultUrl, owner),
    test: async () => (await login.trial()) ?? null,
    endTest: (result) => login.endTrial(result),
    confirm: (...given) => login.confirm(...given),
    destination: (...given) => login.destination(...given),
    keepDestination: (...given) => login.keepDestination(...given),
    keepCode: (...given) => login.keepCode(...given),
    redeemCode: (...given) => login.redeemCode(...given),
  };
}

function readAttempt({ realm, site, ...rest }: StoredAttempt): Attempt {
  return { ...rest, instance: realm, appUrl: site };
}

function storeAnswer(answer: Answer): StoredAnswer {
  if (answer.kind === "session") {
    const { session, ...rest } = answer;
    return { ...rest, ticket: session };
  }
  const { signIn, ...rest } = answer;
  return { ...rest, candidate: signIn };
}

function readAnswer(stored: StoredAnswer): Answer {
  if (stored.kind === "session") {
    const { ticket, ...rest } = stored;
    return { ...rest, session: ticket };
  }
  const { candidate, ...rest } = stored;
  return { ...rest, signIn: candidate };
}
