/** A managed user's keys as text. An IdP's users can often edit these attributes, so only what parses is published. */

import { fromBase64, latin1 } from "../../base/bytes.ts";
import { DAY } from "../../base/time.ts";
import { isAllowed } from "../../policy/allow.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { awaitsSignIn } from "../tenants/restored.ts";
import { type Member, type Profile, shutOutUnder } from "./member.ts";
import { usernameOf } from "./profile.ts";

/** How many length-prefixed fields each type of key has (RFC 4253, 5656 and 8709; OpenSSH's PROTOCOL.u2f). */
const SSH_FIELDS = new Map([
  ["ssh-ed25519", 2],
  ["ssh-rsa", 3],
  ["ecdsa-sha2-nistp256", 3],
  ["ecdsa-sha2-nistp384", 3],
  ["ecdsa-sha2-nistp521", 3],
  ["sk-ssh-ed25519@openssh.com", 3],
  ["sk-ecdsa-sha2-nistp256@openssh.com", 4],
]);

/** What Linux distributions, the BSDs, cloud images and common servers create. No list can be complete. */
const SYSTEM_ACCOUNTS = new Set(
  `root toor admin administrator adm operator sudo wheel daemon bin sys sync shutdown halt games man lp mail news uucp
  proxy backup list irc gnats ftp nobody guest sshd ssh syslog messagebus dbus ntp chrony postfix www www-data apache
  nginx httpd tomcat git postgres mysql redis mongodb oracle docker lxd jenkins ansible deploy vagrant ubuntu debian
  centos fedora rocky almalinux alpine arch core pi opc bitnami azureuser cloud-user ec2-user ssm-user`.split(/\s+/),
);

const GPG_BEGIN = "-----BEGIN PGP PUBLIC KEY BLOCK-----";
const GPG_END = "-----END PGP PUBLIC KEY BLOCK-----";

type KeyFormat = "keys" | "gpg";

/** Null when this member's keys may not be published. */
export function publishedKeys(
  { settings, idp, restored }: TenantRecord,
  member: Member,
  profile: Profile,
  format: KeyFormat,
): string | null {
  if (!settings.managedUsers?.publishKeys || shutOutUnder(settings, member) || member.issuer !== idp?.entityId)
    return null;
  if (Date.now() - member.lastSignInAt > settings.managedUsers.keysMaxAgeDays * DAY) return null;
  if (awaitsSignIn({ restored }, member)) return null;
  if (!isAllowed(settings.allow, profile) || isSystemAccount(usernameOf(member.handle, settings) ?? "")) return null;
  const keys = format === "keys" ? profile.publicKeys.map(sshKey) : profile.gpgKeys.map(gpgKey);
  return keys.map((text) => (text === null ? "" : `${text}\n`)).join("");
}

/** sshd asks by the name of the account that is being signed in to, and an IdP's guest may be called anything. */
function isSystemAccount(username: string): boolean {
  return SYSTEM_ACCOUNTS.has(username.toLowerCase()) || /^systemd-/i.test(username);
}

/** Written anew as type and key alone, so that a value can add neither a line, nor options, nor a telling comment. */
function sshKey(value: string): string | null {
  const [, type = "", base64 = ""] =
    /^(\S+)[ \t]+([A-Za-z0-9+/]+={0,2})(?:[ \t][^\p{Cc}\p{Zl}\p{Zp}]*)?$/u.exec(value) ?? [];
  const blob = fromBase64(base64) ?? new Uint8Array();
  const fields: Uint8Array[] = [];
  let offset = 0;
  while (offset + 4 <= blob.length) {
    const end = offset + 4 + new DataView(blob.buffer, blob.byteOffset).getUint32(offset);
    fields.push(blob.subarray(offset + 4, end));
    offset = end;
  }
  const whole = offset === blob.length && fields.length === SSH_FIELDS.get(type);
  return whole && fields[0] && latin1(fields[0]) === type ? `${type} ${base64}` : null;
}

/** One armoured public key block (RFC 9580, section 6.2), without its free-text headers. */
function gpgKey(value: string): string | null {
  const lines = value.split("\n").map((line) => line.trim());
  const body = lines.slice(1, -1).filter((line) => line !== "" && !/^\w+: /.test(line));
  const wellFormed = body.length > 0 && body.every((line) => /^[A-Za-z0-9+/=]+$/.test(line));
  return wellFormed && lines[0] === GPG_BEGIN && lines.at(-1) === GPG_END
    ? [GPG_BEGIN, "", ...body, GPG_END].join("\n")
    : null;
}
