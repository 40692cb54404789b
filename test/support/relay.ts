/** Stands between the command and a deployment, on loopback, so that a test can see each call and spoil some. */
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { VARIABLES } from "./deployment.ts";

/**
 * `send` reaches the deployment at `base`. `around` gets the call, as "POST orgs/acme/backups", and a function that passes
 * it on. It returns the response, and if it throws the connection is cut.
 */
export async function startRelay(send, around, base = VARIABLES.BASE_URL) {
  const server = createServer(async (request, response) => {
    try {
      const init = { method: request.method, headers: { Authorization: request.headers.authorization } };
      const body = await buffer(request);
      const call = `${request.method} ${request.url.replace("/.samlgate/api/v1/", "")}`;
      const answer = await around(call, () => send(base + request.url, { ...init, body }));
      response.writeHead(answer.status).end(Buffer.from(await answer.arrayBuffer()));
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}
