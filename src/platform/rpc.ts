/** A Durable Object as its callers see it: every method is a call that may fail. */
export type Stub<T> = {
  [Name in Exclude<keyof T, "alarm" | "fetch">]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export interface Namespace<T> {
  getByName(name: string): Stub<T>;
}
