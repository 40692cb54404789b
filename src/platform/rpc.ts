/** Calls to Durable Objects. */
import { revived } from "./refusal.ts";

type Method = (...args: never[]) => unknown;
type Exposed<T> = Exclude<keyof T & string, "alarm" | "fetch">;

/** A Durable Object as its callers see it: every method, of its own or of a part, is a call that may fail. */
export type Stub<T> = {
  [Name in Exposed<T>]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : Stub<T[Name]>;
};

/** The parts of an object can be reached only through `client`. */
export interface Namespace<T> {
  getByName(name: string): Stub<T>;
}

interface Rule<Result> {
  /** Whether making the call twice does no more than making it once. */
  repeatable?: true;
  /** These bring the isolate's memory up to date, given the name of the object. */
  onAnswer?(name: string, answer: Result): void;
  onFailure?(name: string): void;
}

export const REPEATABLE = { repeatable: true } as const;

/** What a client does around each method. One that has no rule is called once, and nothing more is done. */
export type Rules<T> = {
  [Key in Exposed<T>]?: T[Key] extends Method ? Rule<Awaited<ReturnType<T[Key]>>> : Rules<T[Key]>;
};

/** Stands in for an object's stub. It follows the rules, and throws what the object refuses as a `Refusal`. */
export function client<T>(objects: Namespace<T>, name: string, rules: Rules<T> = {}): Stub<T> {
  async function call(path: string[], args: unknown[]): Promise<unknown> {
    const rule = path.reduce<object>((outer, key) => Reflect.get(outer, key) ?? {}, rules) as Rule<unknown>;
    const [method, parameters] = path.length === 1 ? [String(path), args] : ["callPart", [...path, args]];
    const send = async (): Promise<unknown> => {
      const stub: object = objects.getByName(name);
      return Reflect.apply(Reflect.get(stub, method), stub, parameters);
    };
    try {
      const answer = await (rule.repeatable ? retrying(send) : send());
      rule.onAnswer?.(name, answer);
      return answer;
    } catch (error) {
      rule.onFailure?.(name);
      throw revived(error);
    }
  }
  const at = (path: string[]): unknown =>
    new Proxy(() => {}, {
      get: (_target, key: string) => (key === "then" ? undefined : at([...path, key])),
      apply: (_target, _this, args) => call(path, args),
    });
  return at([]) as Stub<T>;
}

/**
 * One more try for an idempotent call to a Durable Object that was restarting. `call` must make a new stub each time.
 */
async function retrying<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    const { retryable, overloaded } = Object(error) as { retryable?: boolean; overloaded?: boolean };
    if (!retryable || overloaded) throw error;
    return call();
  }
}
