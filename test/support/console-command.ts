/** The real `samlgate console`, as a process. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { ROOT } from "./bundle.ts";
import { VARIABLES } from "./deployment.ts";

/** Starts a command that ends with the test. `ended` gives its status and everything that it printed. */
export function samlgate(args, variables) {
  const { NODE_COMPILE_CACHE } = process.env;
  const env = { NODE_COMPILE_CACHE, SAMLGATE_ADMIN_TOKEN: VARIABLES.ADMIN_TOKEN, ...variables };
  const child = spawn(process.execPath, [`${ROOT}/src/cli/main.ts`, ...args], { env, cwd: ROOT });
  onTestFinished(() => child.kill());
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      output += text;
    });
  }
  const ended = once(child, "close").then(([status]) => ({ status, output }));
  return { child, ended, output: () => output };
}

/** Returns once it has printed its link. */
export async function startConsole(variables, args = []) {
  const command = samlgate(["console", ...args], variables);
  const link = await new Promise((resolve, reject) => {
    command.child.stdout.on("data", () => {
      const printed = /^ {2}(http\S+)\n/m.exec(command.output());
      if (printed) resolve(printed[1]);
    });
    command.ended.then(({ output }) => reject(new Error(output)));
  });
  return { ...command, link, origin: new URL(link).origin };
}
