/** An app's `oauth` setting, with the redirect URIs of well-known clients to choose from. */
import { type Field, lines, tick, toggle } from "../ui/fields.tsx";
import { Tick } from "../ui/forms.tsx";

/** From each client's own documentation. */
const KNOWN_CLIENTS = Object.entries({
  Claude: ["https://claude.ai/api/mcp/auth_callback"],
  ChatGPT: ["https://chatgpt.com/connector_platform_oauth_redirect"],
  "VS Code": ["https://vscode.dev/redirect"],
  Cursor: ["cursor://anysphere.cursor-mcp/oauth/callback", "https://www.cursor.com/agents/mcp/oauth/callback"],
});

const OTHERS = lines(
  "Other redirect URIs",
  "Write one on each line, exactly as the client sends it. Whoever runs that address can be given your members' access.",
);

/** One list, shown as a box for each known client and a text area for the rest. */
const REDIRECT_URIS: Field = {
  ...OTHERS,
  toValues(value, name) {
    const listed = (value ?? []) as string[];
    const isAllowed = (uris: string[]): boolean => uris.every((uri) => listed.includes(uri));
    const ticked = KNOWN_CLIENTS.flatMap(([, uris]) => (isAllowed(uris) ? uris : []));
    const others = listed.filter((uri) => !ticked.includes(uri));
    const boxes = KNOWN_CLIENTS.map(([client, uris]) => [`${name} ${client}`, isAllowed(uris) ? "on" : ""]);
    return { ...OTHERS.toValues(others, name), ...Object.fromEntries(boxes) };
  },
  fromValues(values, name, current) {
    // The typed ones come first, so that an error's index is that of its line.
    const others = (OTHERS.fromValues(values, name, current) ?? []) as string[];
    const ticked = KNOWN_CLIENTS.flatMap(([client, uris]) => (values[`${name} ${client}`] ? uris : []));
    return [...new Set([...others, ...ticked])];
  },
  render: (form, name) => (
    <fieldset class="stack">
      <legend>Clients to allow, besides programs on a member's own computer</legend>
      {KNOWN_CLIENTS.map(([client, uris]) => (
        <Tick form={form} name={`${name} ${client}`} label={client} hint={uris.join(" and ")} />
      ))}
      {OTHERS.render(form, name)}
    </fieldset>
  ),
};

export const OAUTH = toggle(
  "Let MCP clients sign in by OAuth",
  "A member gives their client this app's URL, signs in and approves it. Tokens must also be on in the tenant's settings.",
  {
    redirectUris: REDIRECT_URIS,
    metadataDocuments: tick(
      "Fetch the metadata documents by which clients describe themselves",
      "Turn this off if a client's document cannot be fetched from Cloudflare. Clients then register instead.",
      true,
    ),
  },
  { redirectUris: [] },
);
