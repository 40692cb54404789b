/** Firefox and WebKitGTK behind one small interface: `open` a URL, `run` an expression, `type` and `click`. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import puppeteer from "puppeteer-core";
import { expect, onTestFinished } from "vitest";
import { loopbackUrl } from "../support/program.ts";

export async function startFirefox(home) {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) =>
    ["firefox-esr", "firefox"].map((name) => join(folder, name)),
  );
  // Firefox sends all but loopback to this proxy, so that its own services reach nobody.
  const nowhere = createServer((socket) => socket.destroy());
  await once(nowhere.listen(0, "127.0.0.1"), "listening");
  const { port } = nowhere.address();
  const browser = await puppeteer.launch({
    browser: "firefox",
    executablePath: process.env.FIREFOX ?? candidates.find(existsSync),
    env: { ...process.env, HOME: home },
    timeout: 90_000,
    extraPrefsFirefox: {
      // Total Cookie Protection, which users have and puppeteer turns off.
      "network.cookie.cookieBehavior": 5,
      "network.proxy.type": 1,
      "network.proxy.failover_direct": false,
      "network.proxy.allow_bypass": false,
      "network.proxy.http": "127.0.0.1",
      "network.proxy.http_port": port,
      "network.proxy.ssl": "127.0.0.1",
      "network.proxy.ssl_port": port,
    },
  });
  onTestFinished(() => browser.close().finally(() => nowhere.close()));
  const page = await browser.newPage();
  return {
    // `goto` loses track of a page that moves on by itself.
    open: (url) => page.evaluate((url) => void setTimeout(() => location.assign(url)), url),
    run: (expression) => page.evaluate(expression),
    type: (selector, text) => page.type(selector, text),
    click: (selector) => page.click(selector),
  };
}

export async function startWebKit(home) {
  const driver = await loopbackUrl();
  const env = { ...process.env, HOME: home, LIBGL_ALWAYS_SOFTWARE: "1", WEBKIT_DISABLE_COMPOSITING_MODE: "1" };
  const args = ["-a", "WebKitWebDriver", "--host=127.0.0.1", `--port=${new URL(driver).port}`];
  // In a group of their own, the display, the driver and the browser can be ended together.
  const group = spawn("xvfb-run", args, { env, stdio: "ignore", detached: true });
  await once(group, "spawn");
  onTestFinished(() => void process.kill(-group.pid));

  async function call(path, body) {
    const response = await fetch(driver + path, body && { method: "POST", body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) throw new Error(`${path}: ${value.error} ${value.message}`);
    return value;
  }
  await expect.poll(() => call("/status"), { timeout: 60_000 }).toBeTruthy();
  const session = `/session/${(await call("/session", { capabilities: {} })).sessionId}`;
  const element = async (value) =>
    `${session}/element/${Object.values(await call(`${session}/element`, { using: "css selector", value }))}`;
  return {
    open: (url) => call(`${session}/url`, { url }),
    run: (expression) => call(`${session}/execute/sync`, { script: `return ${expression}`, args: [] }),
    type: async (selector, text) => call(`${await element(selector)}/value`, { text }),
    click: async (selector) => call(`${await element(selector)}/click`, {}),
  };
}
