/** Reads and sends a page's forms as a browser would. Runs in workerd and Node. */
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

/** Posts to `url` as one who has just read the page at `from`, whether or not it offers such a form. */
export async function submitAfresh(browser, url, typed = {}, from = url) {
  const { read, seen } = fieldsOf(await browser.open(from));
  return browser.submit(url, { ...(read && { read }), ...(seen && { seen }), ...typed });
}

/** Sends the form of `page` that has a button with this label, with `typed` over what its fields hold. */
export function press(browser, page, label, typed = {}) {
  const text = page.text.match(/<form.*?<\/form>/gs).find((form) => form.includes(`>${label}</button>`));
  if (!text) throw new Error(`${page.url} has no button "${label}"`);
  const action = new URL(unescaped(/action="([^"]*)"/.exec(text)[1]), page.url).href;
  return browser.submit(action, { ...fieldsOf({ text }), ...typed });
}
