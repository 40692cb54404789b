/** Debian's Jupyter Notebook, unmodified, with no sign-in of its own. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loopbackUrl, PYTHON, startProgram } from "./program.ts";
import { scratchFolder } from "./tools.ts";

const EMPTY_NOTEBOOK = {
  nbformat: 4,
  nbformat_minor: 4,
  metadata: { kernelspec: { name: "python3", display_name: "Python 3", language: "python" } },
  cells: [{ cell_type: "code", metadata: {}, source: [], outputs: [], execution_count: null }],
};

/** `settings` are those of NotebookApp, such as `{ allow_remote_access: true }`. */
export async function startJupyter(settings = {}) {
  const { folder } = scratchFolder();
  const notebooks = join(folder, "notebooks");
  mkdirSync(notebooks);
  const url = await loopbackUrl();
  const all = { ip: "127.0.0.1", port: new URL(url).port, port_retries: 0, token: "", ...settings };
  const flags = Object.entries(all).map(([name, value]) => `--NotebookApp.${name}=${value}`);
  const { output } = await startProgram(PYTHON, ["-m", "notebook", "--no-browser", "--allow-root", ...flags], {
    url: `${url}/api`,
    cwd: notebooks,
    env: { HOME: folder },
  });
  return {
    url,
    output,
    /** Writes a notebook with one empty cell, and returns the path of its page. */
    createNotebook(name) {
      writeFileSync(join(notebooks, name), JSON.stringify(EMPTY_NOTEBOOK));
      return `/notebooks/${name}`;
    },
    readNotebook: (name) => JSON.parse(readFileSync(join(notebooks, name), "utf8")),
  };
}

/** Returns once the notebook's kernel has answered over its WebSocket. */
export async function openNotebook(page, url) {
  await page.goto(url);
  await page.waitForFunction("window.Jupyter?.notebook?.kernel?.info_reply?.status === 'ok'", null, {
    timeout: 60_000,
  });
}

/** Types one line into the last cell and runs it, which adds an empty cell below. Returns the text of its output. */
export async function runCell(page, line) {
  const cells = page.locator(".code_cell");
  const cell = cells.nth((await cells.count()) - 1);
  await cell.locator(".CodeMirror").click();
  await page.keyboard.insertText(line);
  await page.keyboard.press("Shift+Enter");
  return (await cell.locator(".output_text").innerText()).trim();
}

/** Presses the save button, and returns the status of Jupyter's answer. */
export async function saveNotebook(page) {
  const answer = page.waitForResponse((response) => response.request().method() === "PUT");
  await page.locator("#save-notbook button").click();
  return (await answer).status();
}
