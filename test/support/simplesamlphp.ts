/** Debian's SimpleSAMLphp as an IdP on loopback. It knows each SP only from the metadata that the SP publishes. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { press } from "./chromium.ts";
import { createIdp } from "./idp.ts";
import { loopbackUrl, startProgram } from "./program.ts";
import { scratchFolder } from "./tools.ts";

const WWW = process.env.SIMPLESAMLPHP_WWW ?? "/usr/share/simplesamlphp/www";

/** JSON in a nowdoc needs no escaping for PHP. */
const php = (variable, value) => `<?php $${variable} = json_decode(<<<'JSON'\n${JSON.stringify(value)}\nJSON, true);`;

export async function startSimpleSamlPhp() {
  const { folder, save } = scratchFolder();
  const url = await loopbackUrl();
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
  const metadataUrl = `${url}/saml2/idp/metadata.php`;
  await startProgram("php", options, { url: metadataUrl, env: { SIMPLESAMLPHP_CONFIG_DIR: folder } });

  return {
    url,
    metadataUrl,
    configure,
    user: { nameId: "mona", name: "Mona Müller", email: "mona@example.com", group: "R&D, Zürich" },
    paths: { sso: "SSOService.php", slo: "SingleLogoutService.php" },
    startUrl: (spentityid, more) => `${url}/saml2/idp/SSOService.php?${new URLSearchParams({ spentityid, ...more })}`,
    /** Takes effect at the next `configure`. */
    trust: (xml) => trusted.unshift(save(`sp-${trusted.length}.xml`, xml)),
    async signIn(page) {
      await page.locator("#username").fill("mona");
      await page.locator("#password").fill("secret");
      await press(page, "Login");
    },
    async signOut(page) {
      await page.goto(`${url}/saml2/idp/SingleLogoutService.php?ReturnTo=${url}/logout.php`);
      await page.waitForURL(`${url}/logout.php`);
    },
  };
}
