/**
 * Vitest's global setup for RSA keys. Every tenant needs one, and making them would take a third of the tests' time,
 * so a pool is made once, kept in the cache, and handed to each test file. `worker-setup.ts` draws from it.
 */
import { generateKeyPair } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { promisify } from "node:util";

const SIZE = 48;
const FILE = resolve(import.meta.dirname, "../../node_modules/.cache/rsa-pool.json");

export default async function setup(project) {
  if (!existsSync(FILE)) {
    const generate = async () =>
      (await promisify(generateKeyPair)("rsa", { modulusLength: 2048 })).privateKey.export({ format: "jwk" });
    mkdirSync(dirname(FILE), { recursive: true });
    writeFileSync(`${FILE}.${process.pid}`, JSON.stringify(await Promise.all(Array.from({ length: SIZE }, generate))));
    renameSync(`${FILE}.${process.pid}`, FILE);
  }
  project.provide("rsaPool", JSON.parse(readFileSync(FILE, "utf8")));
}
