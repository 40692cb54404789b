import type { Actor, NewEvent } from "../audit/event.ts";
import { Refusal } from "../platform/refusal.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export type MemberAction = "revoke" | "suspend" | "restore" | "unlink";

const MEMBER_EVENTS: Record<MemberAction, Omit<NewEvent, "actor">> = {
  revoke: { type: "revocation", code: "member", message: "All of the member's sessions were ended." },
  suspend: { type: "revocation", code: "suspended", message: "The member was suspended, and their sessions ended." },
  restore: { type: "member", code: "restored", message: "The member was restored." },
  unlink: { type: "revocation", code: "unlinked", message: "The member was unlinked, and their profile erased." },
};

/**
 * Returns the Member objects whose sessions it has ended. If one cannot be reached it throws, and the alarm goes on.
 */
export async function actOnMember(
  storage: TenantStorage,
  env: MemberEnv,
  id: string,
  action: MemberAction,
  actor: Actor,
): Promise<string[]> {
  const { store, master, directory, revocations } = storage;
  const member = directory.byId(id);
  if (!member) throw new Refusal("not_found", { problem: "This tenant has no such member." });
  const objects = action === "restore" ? [] : directory.objectsOf(member);
  const through = master.nextSerial();
  store.transaction(() => {
    revocations.add(objects, through);
    if (action === "unlink") directory.remove(member);
    else if (action !== "revoke") directory.setSuspended(member, action === "suspend");
    master.note({
      ...MEMBER_EVENTS[action],
      actor,
      memberId: id,
      nameId: action === "unlink" ? undefined : member.nameId,
    });
  });
  await store.retrySoon();
  await revocations.deliver(env, objects, through);
  return objects;
}
