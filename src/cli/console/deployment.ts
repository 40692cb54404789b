/** The command's requests to the Worker's console. */

import { CONSOLE_HEADER, CONSOLE_PATH } from "../../base/console-proxy.ts";
import { messageOf } from "../../base/diagnosis.ts";
import { ERROR_HEADER } from "../../edge/http/responses.ts";
import { NO_API } from "../client.ts";
import { Failure } from "../command.ts";
import { send } from "../http.ts";

export interface Deployment {
  base: string;
  token: string;
}

/**
 * Asks for what the browser wants at `url`. Only an answer that the Worker's console made is returned: if the route
 * is ever missing, the app answers in its place, and an app's page must never run at the console's origin.
 */
export async function askConsole(
  { base, token }: { base: string; token?: string },
  url: URL,
  { headers, ...init }: NonNullable<Parameters<typeof send>[1]> = {},
): Promise<Response> {
  const own = {
    Accept: "application/json",
    [CONSOLE_HEADER]: url.origin,
    ...(token && { Authorization: `Bearer ${token}` }),
  };
  const address = base + CONSOLE_PATH + url.pathname + url.search;
  const response = await send(address, { ...init, headers: { ...headers, ...own } }).catch((error: unknown) => {
    throw new Failure(`${base} cannot be reached: ${messageOf(error)}.`);
  });
  if (response.headers.get(CONSOLE_HEADER) === url.origin) return response;
  const code = response.headers.get(ERROR_HEADER);
  if (code === null) throw new Failure(`${base} answered ${response.status}, and not as samlgate does.`);
  if (code === "not_found") throw new Failure(`${base}: ${NO_API}`);
  throw new Failure(await explanation(base, response));
}

/** The token is sent only once the Worker is known to be what answers there. */
export async function checkDeployment({ base, token }: Deployment): Promise<void> {
  const url = new URL("http://localhost/new");
  const anonymous = await askConsole({ base }, url);
  // Being over the limit on wrong tokens does not keep the right one out.
  if (![401, 429].includes(anonymous.status)) throw new Failure(await explanation(base, anonymous));
  const response = await askConsole({ base, token }, url);
  if (response.status === 401) {
    throw new Failure(`${base} does not accept this admin token. The command needs the Worker's ADMIN_TOKEN secret.`);
  }
  if (!response.ok) throw new Failure(await explanation(base, response));
}

async function explanation(base: string, response: Response): Promise<string> {
  const answer = await response.json().catch(() => null);
  return `${base} answered ${response.status}. ${answer?.detail ?? answer?.title ?? ""}`.trim();
}
