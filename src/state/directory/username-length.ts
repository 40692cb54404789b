import { refuseField } from "../../platform/refusal.ts";
import type { Tables } from "../../platform/storage.ts";
import type { Settings } from "../tenants/record.ts";
import { MAX_USERNAME_LENGTH, usernameOf } from "./username.ts";

/** Refuses settings whose longer suffix would push a username that exists past the limit. */
export function requireUsernamesFit(tables: Tables, before: Settings, after: Settings): void {
  const [was = 0, is = 0] = [before, after].map((settings) => usernameOf("", settings)?.length);
  if (is <= was) return;
  const query = "SELECT count(*) AS count, max(length(handle)) AS longest FROM members WHERE length(handle) > ?";
  const [{ count = 0, longest = 0 } = {}] = tables.read<{ count: number; longest: number }>(
    query,
    MAX_USERNAME_LENGTH - is,
  );
  if (count === 0) return;
  const message = `With it, ${count} of the usernames would be over ${MAX_USERNAME_LENGTH} characters, the longest by ${longest + is - MAX_USERNAME_LENGTH}. Choose a shorter one, or unlink those members.`;
  throw refuseField("conflict", "managedUsers.shortcode", message);
}
