/** Debian's LemonLDAP::NG as an IdP on loopback, with its demonstration accounts. It knows one SP, from its metadata. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { createIdp } from "./idp.ts";
import { loopbackUrl, startProgram } from "./program.ts";
import { scratchFolder } from "./tools.ts";

const PORTAL = "/usr/share/lemonldap-ng/portal";

const APPLICATION = `
use Plack::Builder;
use Lemonldap::NG::Portal::Main;
builder {
  enable Static => (path => qr{^/static/}, root => "${PORTAL}/htdocs");
  enable Static => (path => qr{^/javascript/}, root => "/usr/share");
  Lemonldap::NG::Portal::Main->run({});
};`;

/** A negative checkTime has the portal look for a newer configuration at every request. */
const ini = (folder) => `[all]
logger = Lemonldap::NG::Common::Logger::Std
userLogger = Lemonldap::NG::Common::Logger::Std
logLevel = notice
checkTime = -1
[configuration]
type = File
dirName = ${folder}
[portal]
templateDir = ${PORTAL}/templates
staticPrefix = /static
languages = en
`;

/** The values that its manager's form has for a new SP, and sign-ins that begin at the IdP. */
const SP_OPTIONS = {
  CheckSSOMessageSignature: 1,
  CheckSLOMessageSignature: 1,
  SignSSOMessage: -1,
  SignSLOMessage: -1,
  EncryptionMode: "none",
  ForceUTF8: 1,
  SessionNotOnOrAfterTimeout: 72_000,
  NotOnOrAfterTimeout: 72_000,
  EnableIDPInitiatedURL: 1,
};

export async function startLemonLdap() {
  const { folder, save } = scratchFolder();
  const url = await loopbackUrl();
  const { certificate, pkcs8 } = await createIdp();
  const sessions = join(folder, "sessions");
  mkdirSync(sessions);
  const portal = {
    portal: `${url}/`,
    domain: "127.0.0.1",
    locationRules: { "127.0.0.1": { default: "accept" } },
    // With SAML on, the default is None, and Chromium drops such a cookie on plain http.
    sameSite: "Lax",
    // It logs an SP out in a frame, which ends on one of its own pages.
    cspFrameAncestors: "'self'",
    authentication: "Demo",
    userDB: "Same",
    passwordDB: "Null",
    registerDB: "Null",
    whatToTrace: "uid",
    globalStorage: "Apache::Session::File",
    globalStorageOptions: { Directory: sessions, LockDirectory: sessions },
    disablePersistentStorage: 1,
    localSessionStorage: "",
    issuerDBSAMLActivation: 1,
    samlServicePrivateKeySig: toPem("PRIVATE KEY", pkcs8),
    samlServicePublicKeySig: certificate,
  };
  let [cfgNum, trusted] = [0, null];

  /** `options` are the SP's, without their prefix samlSPMetaDataOptions. */
  function configure(options = {}) {
    const named = Object.entries({ ...SP_OPTIONS, ...options }).map(([name, value]) => [
      `samlSPMetaDataOptions${name}`,
      value,
    ]);
    const sp = trusted && {
      samlSPMetaDataXML: { samlgate: { samlSPMetaDataXML: trusted } },
      samlSPMetaDataOptions: { samlgate: Object.fromEntries(named) },
      samlSPMetaDataExportedAttributes: { samlgate: { cn: "1;cn", mail: "1;mail", groups: "1;groups" } },
    };
    save(
      `lmConf-${++cfgNum}.json`,
      JSON.stringify({ ...portal, ...sp, cfgNum, cfgDate: Math.floor(Date.now() / 1000) }),
    );
  }
  configure();

  const metadataUrl = `${url}/saml/metadata`;
  await startProgram(
    "plackup",
    ["--env", "deployment", "--listen", new URL(url).host, save("portal.psgi", APPLICATION)],
    { url: metadataUrl, env: { LLNG_DEFAULTCONFFILE: save("portal.ini", ini(folder)) } },
  );

  return {
    url,
    metadataUrl,
    configure,
    user: { nameId: "dwho@badwolf.org", name: "Doctor Who", email: "dwho@badwolf.org", group: "timelords" },
    paths: { sso: "/saml/singleSignOn", slo: "/saml/singleLogout" },
    /** Takes effect at the next `configure`. */
    trust(xml) {
      trusted = xml;
    },
    startUrl: (sp, more) => `${url}/saml/singleSignOn?${new URLSearchParams({ IDPInitiated: 1, sp, ...more })}`,
    async signIn(page) {
      await page.locator("[name=user]").fill("dwho");
      await page.locator("[name=password]").fill("dwho");
      await page.locator("[name=password]").press("Enter");
    },
    async signOut(page) {
      // It shows this icon once it has accepted the SP's answer.
      await Promise.all([page.waitForRequest(/\/icons\/ok\.png$/), page.goto(`${url}/?logout=1`)]);
    },
  };
}
