import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { messageOf, quote } from "../base/diagnosis.ts";
import { HOUR } from "../base/time.ts";
import { API_OPTIONS, deploymentUrl, requireAdminToken } from "./client.ts";
import { type Command, EXIT, type ExitCode, expectPositionals, Failure, readArguments, UsageError } from "./command.ts";
import { checkDeployment } from "./console/deployment.ts";
import { Door } from "./console/door.ts";
import { proxyTo } from "./console/proxy.ts";
import { print } from "./terminal.ts";

const LIFETIME_HOURS = 8;

export const consoleCommand: Command = {
  summary: "Open the operator console on this machine",
  help: `Usage: samlgate console [--port N] [--url URL]

Serves the deployment's console on loopback, and prints a URL that lets one browser in, once.
The admin token stays in this process. It runs until you sign out or press Ctrl-C, for ${LIFETIME_HOURS} hours at most.

  --port N           The port to listen on. Default: any that is free
  --url URL          The deployment's BASE_URL. Default: $SAMLGATE_URL

The admin token is read from $SAMLGATE_ADMIN_TOKEN, or else $ADMIN_TOKEN.
Exit status: 0 stopped, 1 refused or unreachable, 2 misuse.`,
  run,
};

async function run(args: string[]): Promise<ExitCode> {
  const { values, positionals } = readArguments(args, { url: API_OPTIONS.url, port: { type: "string" } });
  expectPositionals(positionals, "console [--port N] [--url URL]", 0);
  const wanted = readPort(values.port);
  const deployment = { base: deploymentUrl(values.url), token: requireAdminToken() };
  await checkDeployment(deployment);

  const servers = [createServer(), createServer()] as const;
  try {
    const door = new Door(await listen(servers, wanted));
    const reason = await new Promise<string>((stop) => {
      const answer: RequestListener = proxyTo(deployment, door, () => stop("You signed out."));
      for (const server of servers) server.on("request", answer);
      for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop(""));
      setTimeout(stop, LIFETIME_HOURS * HOUR, `${LIFETIME_HOURS} hours have passed.`).unref();
      print([`Open the console of ${deployment.base} in your browser:`, "", `  ${door.link}`, ""]);
      print(["This link works once. Press Ctrl-C to stop."]);
    });
    print([`${reason} The console has stopped.`.trim()]);
    return EXIT.ok;
  } finally {
    for (const server of servers) server.close().closeAllConnections();
  }
}

function readPort(text = "0"): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new UsageError(`--port takes a number up to 65535, not ${quote(text)}.`);
}

/** Browsers try ::1 first, so another program there would get the link and the cookie. A machine may have no IPv6. */
async function listen([ipv4, ipv6]: readonly [Server, Server], wanted: number): Promise<number> {
  try {
    await once(ipv4.listen(wanted, "127.0.0.1"), "listening");
    const { port } = ipv4.address() as AddressInfo;
    await once(ipv6.listen(port, "::1"), "listening").catch((error: NodeJS.ErrnoException) => {
      if (error.code === "EADDRINUSE") throw error;
    });
    return port;
  } catch (error) {
    throw new Failure(`The port cannot be used: ${messageOf(error)}. Choose another with --port.`);
  }
}
