/** Uses the console's pages as a browser would, for tests that run inside workerd. */
import { VARIABLES } from "./deployment.ts";
import { newBrowser } from "./gateway.ts";

export const CONSOLE = VARIABLES.ADMIN_URL;

export async function operator(through) {
  const browser = newBrowser(through);
  await browser.submit(`${CONSOLE}/login`, { token: VARIABLES.ADMIN_TOKEN });
  return browser;
}

export const byHand = ({ entityId, certificate }) => ({
  "idp.entityId": entityId,
  "idp.ssoUrl": "https://idp.example.com/sso",
  "idp.certificates": certificate,
});
export const unescaped = (html) =>
  html.replace(/&(quot|lt|gt|#39|amp);/g, (_, name) => ({ quot: '"', lt: "<", gt: ">", "#39": "'", amp: "&" })[name]);

/** What a browser would send for the page's fields, untouched. */
export function fieldsOf({ text }) {
  const inputs = [...text.matchAll(/<input[^>]* name="([^"]+)"[^>]*>/g)]
    .filter(([tag]) => !/type="(checkbox|radio)"/.test(tag) || tag.includes("checked"))
    .map(([tag, name]) => [name, / value="([^"]*)"/.exec(tag)[1]]);
  const others = [
    /<textarea[^>]* name="([^"]+)"[^>]*>([^<]*)/g,
    /<select[^>]* name="([^"]+)".*?value="([^"]*)" selected/g,
  ];
  const all = [...inputs, ...others.flatMap((pattern) => [...text.matchAll(pattern)].map((match) => match.slice(1)))];
  return Object.fromEntries(all.map(([name, value]) => [name, unescaped(value)]));
}

/** Sends the form of `page` that has a button with this label, with `typed` over what its fields hold. */
export function press(browser, page, label, typed = {}) {
  const text = page.text.match(/<form.*?<\/form>/gs).find((form) => form.includes(`>${label}</button>`));
  if (!text) throw new Error(`${page.url} has no button "${label}"`);
  const action = new URL(unescaped(/action="([^"]*)"/.exec(text)[1]), page.url).href;
  return browser.submit(action, { ...fieldsOf({ text }), ...typed });
}

/** Saves one of the tenant's pages of settings with `typed` over what it holds. Returns the page that follows. */
export async function saveOn(browser, { key }, path, typed = {}, label = "Save") {
  return press(browser, await browser.open(`${CONSOLE}/${key}/${path}`), label, typed);
}

export const goLive = (browser, tenant) => saveOn(browser, tenant, "draft", {}, "Go live");
