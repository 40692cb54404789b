/** Debian's SimpleSAMLphp as an IdP on loopback. It knows each SP only from the metadata that the SP publishes. */
import { spawn } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { afterAll, vi } from "vitest";
import { freePort } from "../../src/demo/server.ts";
import { toPem } from "../../src/xmlsec/pem.ts";
import { press } from "./chromium.ts";
import { createIdp } from "./idp.ts";
import { send } from "./server.ts";
import { scratchFolder } from "./tools.ts";

const WWW = process.env.SIMPLESAMLPHP_WWW ?? "/usr/share/simplesamlphp/www";

/** JSON in a nowdoc needs no escaping for PHP. */
const php = (variable, value) => `<?php $${variable} = json_decode(<<<'JSON'\n${JSON.stringify(value)}\nJSON, true);`;

export async function startSimpleSamlPhp() {
  const { folder, save } = scratchFolder();
  const url = `http://127.0.0.1:${await freePort(0)}`;
  const { certificate, pkcs8 } = await createIdp();
  const trusted = [];
  mkdirSync(join(folder, "sessions"));
  save("idp.crt", certificate);
  save("idp.key", toPem("PRIVATE KEY", pkcs8));
  const user = {
    uid: ["mona"],
    mail: ["mona@example.com"],
    displayName: ["Mona Müller"],
    groups: ["staff", "R&D, Zürich"],
  };
  save("authsources.php", php("config", { users: { 0: "exampleauth:UserPass", "mona:secret": user } }));

  function configure(hosted = {}) {
    save(
      "config.php",
      php("config", {
        baseurlpath: `${url}/`,
        ...Object.fromEntries(
          ["certdir", "loggingdir", "datadir", "tempdir", "metadatadir"].map((name) => [name, folder]),
        ),
        secretsalt: "a salt for tests",
        "auth.adminpassword": "unused in tests",
        timezone: "UTC",
        showerrors: true,
        "enable.saml20-idp": true,
        "module.enable": { exampleauth: true, core: true, saml: true },
        "logging.handler": "file",
        "session.cookie.secure": false,
        "session.phpsession.savepath": join(folder, "sessions"),
        "metadata.sources": [{ type: "flatfile" }, ...trusted.map((file) => ({ type: "xml", file }))],
      }),
    );
    const idp = {
      host: "__DEFAULT__",
      privatekey: "idp.key",
      certificate: "idp.crt",
      auth: "users",
      NameIDFormat: "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
      "simplesaml.nameidattribute": "uid",
      "sign.logout": true,
      "validate.logout": true,
      ...hosted,
    };
    save("saml20-idp-hosted.php", php("metadata", { "urn:simplesamlphp": idp }));
  }
  configure();

  const options = ["-d", "opcache.enable=0", "-d", "display_errors=0", "-S", new URL(url).host, "-t", WWW];
  const server = spawn("php", options, { env: { ...process.env, SIMPLESAMLPHP_CONFIG_DIR: folder }, stdio: "ignore" });
  afterAll(() => server.kill());
  const metadataUrl = `${url}/saml2/idp/metadata.php`;
  await vi.waitFor(() => send(metadataUrl), { timeout: 20_000 });

  return {
    url,
    metadataUrl,
    configure,
    /** Takes effect at the next `configure`. */
    trust: (xml) => trusted.unshift(save(`sp-${trusted.length}.xml`, xml)),
    async signIn(page) {
      await page.locator("#username").fill("mona");
      await page.locator("#password").fill("secret");
      await press(page, "Login");
    },
  };
}
