/** The demo's secrets, made on the first run and kept beside its data. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { writeSecrets } from "../cli/secrets.ts";
import { generateCertificate, readPrivateKey } from "../protocol/xmlsec/certificates.ts";
import { toPem } from "../protocol/xmlsec/pem.ts";
import type { Signer } from "../protocol/xmlsec/sign.ts";

interface Secrets {
  /** For `wrangler dev --env-file`. */
  envFile: string;
  adminToken: string;
  idpSigner: Signer;
}

export async function loadSecrets(directory: string): Promise<Secrets> {
  const [envFile, keyFile, certificateFile] = ["secrets.env", "idp.key", "idp.pem"].map((name) =>
    join(directory, name),
  ) as [string, string, string];
  if (!existsSync(envFile)) {
    const { pem, pkcs8 } = await generateCertificate("samlgate development IdP", new Date());
    mkdirSync(directory, { recursive: true });
    writeFileSync(certificateFile, pem);
    writeFileSync(keyFile, toPem("PRIVATE KEY", pkcs8), { mode: 0o600 });
    await writeSecrets(envFile);
  }
  return {
    envFile,
    adminToken: parseEnv(readFileSync(envFile, "utf8")).ADMIN_TOKEN ?? "",
    idpSigner: { key: await readPrivateKey(readFileSync(keyFile)), certificate: readFileSync(certificateFile, "utf8") },
  };
}
