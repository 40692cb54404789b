import { expect, test } from "vitest";
import { DiagnosedError, quote, quoteAll } from "../../src/base/diagnosis.ts";

test("a message shows expected beside received, then the fix", () => {
  const error = new DiagnosedError("code", { problem: "Wrong.", expected: "a", received: "b", fix: "Send a." });
  expect(error.message).toBe("Wrong. Expected: a. Received: b. Send a.");
});

test("a quoted value has nothing invisible in it", () => {
  expect(quote("a\n\x1B[2J\x9B\u202E\u200B\u{E0041}é")).toBe(String.raw`"a\n\u001b[2J\u009b\u202e\u200b\udb40\udc41é"`);
});

test("a long value is clipped, and leaves no half of a character", () => {
  expect(quote(`${"a".repeat(299)}\u{1F600}b`)).toBe(`"${"a".repeat(299)}\uFFFD…"`);
});

test("a long list is counted", () => {
  expect(quoteAll([..."abcdefg"])).toBe('"a", "b", "c", "d", "e" and 2 more');
  expect(quoteAll([])).toBe("nothing");
});
