/** The fields of the `oidc` setting, and of each of its clients. */
import type { OidcClient } from "../../policy/record.ts";
import { APP_ALLOW } from "../apps/fields.tsx";
import { lines, ownPage, type Section, text, toggle } from "../ui/fields.tsx";

export const CLIENTS = ownPage<OidcClient[]>(
  "Clients",
  "Each app that signs people in this way is a client, and has a page of its own.",
  "apps",
  (clients = []) => clients.map(({ id }) => id).join(", ") || "None",
);

export const OIDC = toggle(
  "Offer OpenID Connect",
  "Apps that have accounts of their own can then sign people in through this tenant. Turning it off removes every client, with its secrets.",
  {
    emailDomains: lines(
      "Verified email domains",
      "Apps are told that an address in one of these domains is verified, and that any other is not. Write one on each line, and list only those that this company owns.",
      "example.com",
    ),
    clients: CLIENTS,
  },
);

const ID = text("Client ID", "Choose a short name, which you will also give to the app. It cannot be changed later.", {
  placeholder: "grafana",
  required: true,
});

export function clientSections(isNew: boolean): Section[] {
  return [
    {
      heading: "The app",
      fields: {
        ...(isNew && { id: ID }),
        name: text("Name", "Members see this among their apps, on their profile.", { placeholder: "Grafana" }),
        redirectUris: lines(
          "Redirect URIs",
          "The app's own documentation gives this, sometimes as its callback URL. Write one on each line, exactly as the app sends it.",
          "https://grafana.example.com/login/generic_oauth",
        ),
      },
    },
    { heading: "Who gets in", fields: { allow: APP_ALLOW } },
    {
      heading: "Signing out",
      fields: {
        postLogoutRedirectUris: lines(
          "Pages to return to after signing out",
          "The app may ask for one of these as its post-logout redirect URI. Write one on each line.",
        ),
        backChannelLogoutUri: text(
          "Back-channel logout URI",
          "We post here when a person signs out or loses access. Without it, the app's own session goes on until the app ends it. Removing it signs everyone out of the app.",
        ),
      },
    },
  ];
}
