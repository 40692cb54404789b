/** Each test goes on with the deployment that the one before it left. */
import { expect, test } from "vitest";
import { expectAccessible } from "../support/chromium.ts";
import { startTour } from "../support/tour.ts";

/** On a phone: the rows that the tabs take, and any port that a line breaks in. */
function measure() {
  const rows = new Set([...document.querySelectorAll(".tabs a")].map((tab) => tab.offsetTop)).size;
  const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  const broken = [];
  while (texts.nextNode()) {
    for (const { 0: port, index } of texts.currentNode.data.matchAll(/(?<=localhost|\.1):\d+/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, index);
      range.setEnd(texts.currentNode, index + port.length);
      if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) broken.push(texts.currentNode.data);
    }
  }
  return { tabsFit: rows <= 2, broken };
}

const tour = await startTour(async (page, name) => {
  await expectAccessible(page);
  await page.setViewportSize({ width: 360, height: 800 });
  expect({ name, ...(await page.evaluate(measure)) }).toEqual({ name, tabsFit: true, broken: [] });
  await page.setViewportSize({ width: 1280, height: 800 });
});
const slow = { timeout: 400_000 };

test("from an empty deployment, an operator adds two apps, restricts one and goes live", slow, tour.addTwoApps);
test("every page of the console can be reached by a link, and is accessible", slow, tour.crawlConsole);
test("every page of the portal is accessible", slow, tour.walkPortal);
