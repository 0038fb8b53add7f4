// Headless Chromium, with pages that are watched for errors and for requests to other origins.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";

const { chromium } = createRequire(join(process.env.WORK, "index.js"))("playwright-core");

export const launch = () =>
  chromium.launch({
    executablePath: process.env.CHROMIUM,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
    ],
  });

/**
 * Opens an address in a fresh profile and runs `steps` on the page. Anything on the browser's
 * console is a failure, unless `expected` matches it.
 */
export async function visit(browser, address, steps, { expected, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1360, height: 860 }, ignoreHTTPSErrors: true, ...options });
  const page = await context.newPage();
  const problems = [];
  page.setDefaultTimeout(60_000);
  page.on("console", (message) => expected?.test(message.text()) || problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("dialog", (dialog) => problems.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
  context.on("request", (request) => {
    const url = new URL(request.url());
    if (url.origin !== new URL(address).origin || url.search.includes("token")) problems.push(`a request to ${url}`);
  });
  try {
    await page.goto(address);
    await steps(page);
  } finally {
    await context.close();
    assert.deepEqual(problems, []);
  }
}

/** Waits until an element with this text can be seen. */
export const sees = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

/** Drops files on the page, given as names with their text. */
export async function drop(page, files) {
  const dataTransfer = await page.evaluateHandle((files) => {
    const transfer = new DataTransfer();
    for (const [name, text] of Object.entries(files)) transfer.items.add(new File([text], name));
    return transfer;
  }, files);
  await page.dispatchEvent("#drop", "drop", { dataTransfer });
}

/** The name and text of what `action` downloads. */
export async function downloaded(page, action) {
  const [download] = await Promise.all([page.waitForEvent("download"), action()]);
  return { name: download.suggestedFilename(), text: await readFile(await download.path(), "utf8") };
}

export const screenshot = (page, name) => page.screenshot({ path: join(process.env.WORK, `${name}.png`), fullPage: true });
