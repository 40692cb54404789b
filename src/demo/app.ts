/** Two sample origins: one that verifies our token, and one that was not written for us. */
import { html } from "hono/html";
import { createRemoteJWKSet, customFetch, decodeJwt, type JWTPayload, jwtVerify } from "jose";
import { send } from "../cli/http.ts";
import { demoPage, type Html, type Listening, listen } from "./server.ts";

/** A real origin is one app of one tenant. This one stands in for several, so it has a list. */
interface Protected {
  issuer: string;
  audience: string;
  signOutUrl: string;
}

/** It believes the token, once verified against the tenant's JWKS, and no other header. */
export function startApp(apps: Protected[]): Promise<Listening> {
  const known = apps.map((app) => ({
    ...app,
    keys: createRemoteJWKSet(new URL(`${app.issuer}/saml/jwks`), { [customFetch]: (url: string) => send(url) }),
  }));
  return listen(async (request, url) => {
    const token = String(request.headers["x-samlgate-assertion"]);
    try {
      // The unverified audience only picks which of our own expectations to check against.
      const app = known.find(({ audience }) => audience === decodeJwt(token).aud);
      if (!app) throw new Error("unknown audience");
      const { payload } = await jwtVerify(token, app.keys, {
        issuer: app.issuer,
        audience: app.audience,
        algorithms: ["ES256"],
      });
      return { body: greeting(app, payload, url.pathname + url.search) };
    } catch {
      return {
        status: 401,
        type: "text/plain",
        body: "This app answers only requests with a valid token from samlgate.",
      };
    }
  });
}

function greeting({ issuer, audience, signOutUrl }: Protected, claims: JWTPayload, path: string): Html {
  const facts = {
    App: audience,
    Path: path,
    Subject: claims.sub,
    Credential: claims.credential,
    Email: claims.email,
    Username: claims.preferred_username,
    Groups: (claims.groups as string[]).join(", "),
  };
  return demoPage(
    "Sample app",
    `Hello, ${claims.name ?? claims.sub}`,
    html`<p>This app has no sign-in of its own. It verified samlgate's token against the tenant's JWKS.</p>
      <dl class="facts">
        ${Object.entries(facts).map(([label, value]) => value && html`<dt>${label}</dt><dd>${value}</dd>`)}
      </dl>
      <p class="row">
        <a class="button" href="${issuer}/saml/session">Profile</a>
        <a class="button" href="${signOutUrl}">Sign out</a>
      </p>`,
  );
}

/** It believes `Remote-User`, as many apps do. The check of `secret` stands for one line of nginx in front of it. */
export function startHeaderApp(secret: string): Promise<Listening> {
  return listen(async ({ headers }) => {
    if (headers["x-origin-key"] !== secret) {
      return { status: 403, type: "text/plain", body: "This server answers only requests that came through samlgate." };
    }
    const body = html`<p>This app knows nothing of samlgate. It read your name from the header Remote-User.</p>
      <p><a class="button" href="/.samlgate/logout">Sign out</a></p>`;
    return { body: demoPage("Sample app", `Notes of ${headers["remote-user"]}`, body) };
  });
}
