/** `samlgate console`: a server on loopback that lets one browser in. */
import { once } from "node:events";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import type { Command } from "@commander-js/extra-typings";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { HOUR } from "../../base/time.ts";
import { deploymentUrl, requireAdminToken, TOKEN_HELP, URL_OPTION } from "../client.ts";
import { Failure, UsageError } from "../command.ts";
import { print } from "../terminal.ts";
import { BrowserSession, checkDeployment, type Deployment, proxyTo } from "./proxy.ts";

const LIFETIME_HOURS = 8;

export function consoleCommand(command: Command): void {
  command
    .summary("Open the operator console on this machine")
    .description(
      `Serves the deployment's console on loopback, and prints a URL that lets one browser in, once. The admin token stays in this process. It runs until you sign out or press Ctrl-C, for ${LIFETIME_HOURS} hours at most.`,
    )
    .option("--port <N>", "The port to listen on. Default: any that is free", readPort)
    .option(...URL_OPTION)
    .addHelpText("after", `\n${TOKEN_HELP}\nExit status: 0 stopped, 1 refused or unreachable, 2 misuse.`)
    .action(({ url, port = 0 }) => serve({ base: deploymentUrl(url), token: requireAdminToken() }, port));
}

async function serve(deployment: Deployment, wanted: number): Promise<void> {
  await checkDeployment(deployment);

  const servers = [createServer(), createServer()] as const;
  try {
    const session = new BrowserSession(await listen(servers, wanted));
    const reason = await new Promise<string>((stop) => {
      const answer: RequestListener = proxyTo(deployment, session, () => stop("You signed out."));
      for (const server of servers) server.on("request", answer);
      for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop(""));
      setTimeout(stop, LIFETIME_HOURS * HOUR, `${LIFETIME_HOURS} hours have passed.`).unref();
      print([`Open the console of ${deployment.base} in your browser:`, "", `  ${session.link}`, ""]);
      print(["This link works once. Press Ctrl-C to stop."]);
    });
    print([`${reason} The console has stopped.`.trim()]);
  } finally {
    for (const server of servers) server.close().closeAllConnections();
  }
}

function readPort(text: string): number {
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
