/** Headless Chromium: the one named by CHROMIUM, or else the one on the PATH. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { afterAll, expect, onTestFinished } from "vitest";
import { TLS } from "./tls.ts";

export async function launchChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) =>
    ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)),
  );
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  if (!executablePath) throw new Error("These tests need Chromium on the PATH, or its path in CHROMIUM.");
  const browser = await chromium.launch({
    executablePath,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      `--ignore-certificate-errors-spki-list=${TLS.pin}`,
    ],
  });
  afterAll(() => browser.close());

  /** A tab with its own cookies. The test fails if a page breaks a Content-Security-Policy, unless as `violates` says. */
  return async function newPage({ violates, ...options } = {}) {
    const context = await browser.newContext(options);
    const violations = [];
    context.on(
      "console",
      (message) => /Content Security Policy/.test(message.text()) && violations.push(message.text()),
    );
    context.setDefaultTimeout(20_000);
    onTestFinished(async () => {
      await context.close();
      expect(violations.filter((text) => !violates?.test(text))).toEqual([]);
    });
    return context.newPage();
  };
}

export const heading = (page, name) => page.getByRole("heading", { name }).first().waitFor();
export const press = (page, name) => page.getByRole("button", { name, exact: true }).first().click();
export const follow = (page, name) => page.getByRole("link", { name, exact: true }).first().click();

/** In light on a desktop and in dark on a phone: axe-core finds nothing, and nothing is wider than the screen. */
export async function expectAccessible(page) {
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [
    ["dark", 360],
    ["light", 1280],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations } = await page.evaluate("axe.run()");
    const found = violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(" ")}`);
    const overflow = await page.evaluate("document.documentElement.scrollWidth > innerWidth");
    expect({ url: page.url(), found, overflow }).toEqual({ url: page.url(), found: [], overflow: false });
  }
}
