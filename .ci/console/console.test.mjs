// The console as its users meet it. Run it with .ci/check-console.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { downloaded, drop, launch, screenshot, sees, visit } from "./browser.mjs";
import { Network } from "./network.mjs";

let browser, network;
before(async () => ([browser, network] = await Promise.all([launch(), Network.up()])));
after(() => Promise.all([browser?.close(), network?.down()]));

const at = async (member, steps, options) =>
  visit(browser, await network.address(member), async (page) => {
    await sees(page, "#member", member);
    await steps(page);
  }, options);

const button = (scope, name) => scope.getByRole("button", { name, exact: true });
const overflows = (page) => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

/** Signs a document that holds its own name, through the command line. */
async function send(name, ...options) {
  await network.write(name, name);
  return network.run("p0", "sign", name, "--to", "p1", "--send", ...options);
}

test("the token leaves the address bar, outlives a reload and goes with the lock", () =>
  at("p0", async (page) => {
    assert.equal(new URL(page.url()).hash, "");
    await page.reload();
    await sees(page, "#health", "All links up");
    await sees(page, "#no-entries", "Nothing has been signed yet");
    await Promise.all([page.waitForEvent("load"), button(page, "Lock").click()]);
    await sees(page, "#gate", "Unlock this node");
    assert.equal(await page.evaluate(() => sessionStorage.length + localStorage.length), 0);
  }));

test("without a token the page asks for one, and refuses a wrong one", async () =>
  visit(browser, (await network.address("p0")).split("#")[0], async (page) => {
    await page.getByLabel("API token").fill("not-the-token");
    await page.keyboard.press("Enter");
    await sees(page, "#gate-problem", "refused");
    assert.equal(await page.locator("main").isVisible(), false);
    await screenshot(page, "locked");
    await page.getByLabel("API token").fill(await network.read("net/p0/api.token"));
    await page.keyboard.press("Enter");
    await sees(page, "#health", "All links up");
  }, { expected: /status of 401/ }));

test("a dropped file is signed, and verifies with its signature at the presenter", async () => {
  let signature;
  await at("p0", async (page) => {
    await drop(page, { "order.txt": "pay 100" });
    await sees(page, "#tray", "order.txt");
    assert.equal(await page.locator("#presenter").inputValue(), "p1");
    await page.getByLabel("Presenter").selectOption("p2");
    await page.getByLabel("Comment", { exact: true }).fill("March & April");
    await page.getByLabel("Send it").uncheck();
    await button(page, "Sign").click();
    signature = await downloaded(page, () => button(page.locator("#result"), "Download signature").click());
    assert.equal(signature.name, "order.txt.ers");
    await sees(page, "#entries .awaited", /has not been presented.*p2/);

    await button(page, "Sign").click();
    const again = await downloaded(page, () => button(page.locator("#result"), "Download signature").click());
    assert.equal(again.text, signature.text, "pressing Sign again took a second slot");
  });
  await at("p2", async (page) => {
    await drop(page, { "order.txt": "pay 900", "order.txt.ers": signature.text });
    await sees(page, "#result", "Invalid");
    await drop(page, { "mailed.txt": `\ufeff${signature.text.replaceAll("\n", "\r\n")}` });
    await sees(page, "#result", "add the signed documents");
    await drop(page, { "renamed.txt": "pay 100" });
    await sees(page, "#result", /Valid: signed by p0.*March & April/);
    await sees(page, "#entries summary", /Valid.*order\.txt.*p0 → p2/);

    await page.getByLabel("Expected signer").selectOption("p3");
    await button(page, "Verify").click();
    await sees(page, "#result", /Invalid.*names p0 as its signer/);
  });
});

test("the page offers only what its token may do, and the ledger names the token", async () => {
  const signed = { "order.txt": "pay 100", "order.txt.ers": (await network.run("p0", "log")).entries[0].signature };
  const having = async (scope, steps) =>
    visit(browser, await network.address("p0", "--scope", scope), async (page) => {
      await sees(page, "#rights", new RegExp(`may ${scope === "read" ? scope : `read, ${scope}`} for 8 h`));
      await steps(page);
    });
  await having("read", async (page) => {
    await page.locator("#entries summary").click();
    await sees(page, "#entries .facts", /Tokenconsole-[0-9a-f]{8}/);
    assert.equal(await page.locator("#desk").isVisible(), false);
    await screenshot(page, "reading");
  });
  await having("verify", async (page) => {
    await drop(page, { "order.txt": "pay 100" });
    await sees(page, "#result", "add their signature file");
    assert.equal(await button(page, "Sign").count(), 0);
    await drop(page, { "order.txt.ers": signed["order.txt.ers"] });
    await sees(page, "#result", "Valid: signed by p0");
  });
  await having("sign", async (page) => {
    await drop(page, signed);
    await sees(page, "#result", "may not verify");
    assert.equal(await button(page, "Verify").count(), 0);
  });
});

test("the page locks when its token is revoked, and a token that cannot read does not unlock it", async () => {
  const create = async (name, scope) => (await network.run("p0", "token", "create", name, "--scope", scope)).token;
  await visit(browser, `${(await network.address("p0")).split("#")[0]}#token=${await create("viewer", "read")}`, async (page) => {
    await sees(page, "#rights", "viewer may read");
    await network.run("p0", "token", "revoke", "viewer");
    await sees(page, "#gate-problem", "revoked");
    assert.equal(await page.locator("main").isVisible(), false);
    await page.getByLabel("API token").fill(await create("prometheus", "metrics"));
    await page.keyboard.press("Enter");
    await sees(page, "#gate-problem", "lacks the scope read");
  }, { expected: /status of 40[13]/ });
});

test("a signature is taken from a mail or the clipboard, and a search finds any spelling", async () => {
  const name = "Cafe\u0301.txt";
  const { signature } = await send(name);
  const mail = `Hello,\n\n${signature.replace(/^/gm, "> ")}\nRegards`;
  await at("p2", async (page) => {
    await drop(page, { "copy.txt": name, "mail.txt": mail });
    await button(page, "Use it as the signature").click();
    await sees(page, "#result", "Valid: signed by p0");
    await page.evaluate((text) => {
      const clipboardData = new DataTransfer();
      clipboardData.setData("text/plain", text);
      document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }, mail);
    await sees(page, "#result", "add the signed documents");
    await drop(page, { "copy.txt": name });
    await sees(page, "#result", "Valid: signed by p0");
    await page.getByLabel("Search the ledger").fill("no such name");
    await sees(page, "#no-entries", "No entry matches");
    await page.getByLabel("Search the ledger").fill("caf\u00e9");
    await sees(page, "#entries summary", name);
  });
});

test("swapped documents are invalid, and a part of those signed is called a part", async () => {
  await network.write("yes.txt", "approve");
  await network.write("no.txt", "reject!");
  const { signature } = await network.run("p0", "sign", "yes.txt", "no.txt", "--to", "p1", "--send", "-o", "two.ers");
  await at("p2", async (page) => {
    await drop(page, { "yes.txt": "reject!", "no.txt": "approve", "two.ers": signature });
    await sees(page, "#result", /Invalid.*not the document that was signed under that name.*Differs: yes\.txt, no\.txt/);
    await drop(page, { "yes.txt": "approve", "two.ers": signature });
    await sees(page, "#result", /Valid: signed by p0.*Checked 1 of the 2 documents/);
    await page.getByLabel("Require every").check();
    await button(page, "Verify").click();
    await sees(page, "#result", /Invalid.*all are required.*Missing: no\.txt/);
    await drop(page, { "yes.txt": "approve", "<i>\u202ex": "other", "two.ers": signature });
    await sees(page, "#result", /Missing: no\.txt.*Extra: <i>\\u\{202e\}x/);
  });
});

test("a file that changes after it was chosen is named, and not signed", () =>
  at("p4", async (page) => {
    await network.write("draft.txt", "first");
    await page.locator("#picker").setInputFiles(join(network.dir, "draft.txt"));
    await sees(page, "#tray", "draft.txt");
    await network.write("draft.txt", "second", new Date(2000, 1));
    await button(page, "Sign").click();
    await sees(page, "#result", /Not done.*draft\.txt has changed/);
    assert.deepEqual((await network.run("p4", "log", "--signer", "p4")).entries, []);
  }, { expected: /net::ERR_/ }));

test("a damaged signature file is explained", () =>
  at("p1", async (page) => {
    await drop(page, { "a.txt": "a", "a.txt.ers": "<b>nonsense</b>" });
    await sees(page, "#result", /Not done.*signature file is damaged/);
  }, { expected: /status of 400/ }));

test("the keyboard alone signs and verifies", () =>
  at("p0", async (page) => {
    const tabTo = async (target) => {
      for (let presses = 0; presses < 40; presses++) {
        if (await target.evaluate((element) => element === document.activeElement)) return;
        await page.keyboard.press("Tab");
      }
      assert.fail(`Tab does not reach ${target}`);
    };
    // Catching file dialogs takes effect only a moment after the first listener is added.
    page.on("filechooser", () => {});
    const choose = async (files) => {
      await tabTo(page.locator("#drop"));
      const [chooser] = await Promise.all([page.waitForEvent("filechooser"), page.keyboard.press("Enter")]);
      await chooser.setFiles(files.map(([name, text]) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) })));
    };
    const documents = [["one.txt", "1"], ["two.txt", "22"]];
    await choose(documents);
    await sees(page, "#tray", "two.txt");
    await tabTo(page.locator("#comment"));
    await page.keyboard.type("by keyboard\n");
    await sees(page, "#result", "the verdict is valid");
    await tabTo(button(page.locator("#result"), "Download signature"));
    const signature = await downloaded(page, () => page.keyboard.press("Enter"));
    await choose([documents[1], [signature.name, signature.text]]);
    await sees(page, "#result", /Valid: signed by p0.*by keyboard/);
  }));

test("another party's name and comment arrive live, and only as text", () =>
  at("p3", async (page) => {
    const name = '<img src=x onerror="alert(1)">\u202etxt.exe';
    await send(name, "--comment", "<script>alert(2)</script>\u2066\u001b[31m\nValid");
    const row = page.locator("#entries details", { hasText: "<img" });
    await row.locator("summary").click();
    const text = await row.textContent();
    assert.ok(text.includes('<img src=x onerror="alert(1)">\\u{202e}txt.exe'), text);
    assert.ok(text.includes("<script>alert(2)</script>\\u{2066}\\u{1b}[31m\\u{a}Valid"), text);
    assert.doesNotMatch(await page.evaluate(() => document.body.outerHTML), /[\u202e\u2066\u001b]/);
    assert.equal(await page.locator("main :is(img, script)").count(), 0);
    const saved = await downloaded(page, () => row.getByRole("button").first().click());
    assert.equal(saved.text, name);
    assert.doesNotMatch(saved.name, /\u202e/);
  }));

test("the ledger pages and filters, and the charts are filled when the page opens", async () => {
  for (let month = 1; month <= 12; month++) await send(`invoice-${month}.txt`);
  await at("p1", async (page) => {
    await sees(page, "#entries", "invoice-12.txt");
    await page.locator("#spending .column").first().waitFor();
    assert.ok((await page.locator("#reserve .curve").getAttribute("points")).split(" ").length > 2);
    await button(page, "Older").click();
    await sees(page, "#entries", "order.txt");
    await page.getByLabel("Search the ledger").fill("invoice-7");
    await sees(page, "#entries", "invoice-7.txt");
    assert.equal(await page.locator("#entries details").count(), 1);
    await page.getByLabel("Verdicts shown").selectOption("invalid");
    await sees(page, "#no-entries", "No entry matches");
    await Promise.all([page.waitForResponse(/history\?peer=p2/), page.locator("#map text", { hasText: "p2" }).click()]);
  });
});

test("a member that is down is shown and awaited, and the verdict follows its return", async () => {
  await network.write("late.txt", "late");
  await network.run("p0", "sign", "late.txt", "--to", "p1");
  await network.stop("p4");
  await at("p1", async (page) => {
    await sees(page, "#health", "1 link down");
    await sees(page, "#links tr:first-child", /p4.*Down/);
    await drop(page, { "late.txt": "late", "late.txt.ers": await network.read("late.txt.ers") });
    await sees(page, "#vitals", /Oldest undecided\d+ s, p0 → p1/);
    await sees(page, "#entries summary", /Undecided.*late\.txt.*waiting for p4/);
    await screenshot(page, "waiting");
    network.start("p4");
    await sees(page, "#entries summary", /Valid.*late\.txt/);
    await sees(page, "#health", "All links up");
  });
});

test("the page says when its node is gone, and recovers", () =>
  at("p2", async (page) => {
    await network.stop("p2");
    await sees(page, "#notices", "last known state");
    network.start("p2");
    await sees(page, "#health", "All links up");
    assert.equal(await page.locator(".notice").count(), 0);
  }, { expected: /net::ERR_|status of 50[23]/ }));

test("a damaged document is not downloaded, the page says so, and it comes once it is repaired", async () => {
  const text = "y".repeat(5_000_000);
  await network.write("rotting.txt", text);
  await network.run("p0", "sign", "rotting.txt", "--to", "p1", "--send");
  await network.run("p2", "verify", "rotting.txt", "--signer", "p0");
  await network.damage("p2", text.length);
  await at("p2", async (page) => {
    await page.locator("#entries summary", { hasText: "rotting.txt" }).click();
    await button(page, "Download rotting.txt").click();
    await sees(page, "#entries details[open]", /copy of the document is damaged.*Try again/);
    await sees(page, "#notices", /Warning.*1 repaired/);
    assert.ok((await downloaded(page, () => button(page, "Download rotting.txt").click())).text === text);
  }, { expected: /net::ERR_/ });
});

test("a stuck signature is shown once, with whom it waits for", async () => {
  // It is signed first, since no slot is dealt while a receiver is away.
  await network.write("stuck.txt", "stuck");
  await network.run("p0", "sign", "stuck.txt", "--to", "p1");
  await network.stop("p4");
  await assert.rejects(network.run("p1", "verify", "stuck.txt", "--signer", "p0", "--timeout", "1"), { code: 3 });
  for (const member of ["p1", "p0"]) {
    await at(member, async (page) => {
      await sees(page, "#notices", "1 signature from p0 to p1 stuck on p4");
      await sees(page, "#entries", /stuck, waiting for p4.*may still become valid/);
      assert.equal(await page.locator("#entries summary", { hasText: "stuck.txt" }).count(), 1);
      await screenshot(page, "stuck");
    });
  }
  network.start("p4");
  await network.ready("p4");
  await network.run("p0", "verify", "stuck.txt", "--signer", "p0");
});

test("the page shows disk, certificates, backlogs and clocks, and then lanes and key files", () =>
  at("p0", async (page) => {
    await sees(page, "#vitals", /NoneLanesEvery window is emptyDisk[\d.]+ .B free of .*Key manager: [\d,]+ days left/);
    assert.match(await page.locator("#links tr").first().textContent(), /bit\d+[+−]?\d s$/);
    await page.route("**/v1/status?", async (route) => {
      const json = await (await route.fetch()).json();
      json.windows = [{ signer: "p0", presenter: "p2", used: 0.25 }, { signer: "p3", presenter: "p1", used: 1, clogged: true }];
      json.certificates[0] = { role: "api", subject: "CN=<b>\u202e", expires: "2020-01-01T00:00:00Z", days_left: -3 };
      Object.assign(json.links[1], { backlog: 12_345, clock_offset_seconds: -600, key_file: { left_bits: 2e5, size_bits: 4e6 } });
      await route.fulfill({ json });
    });
    await sees(page, "#vitals", /p3 → p1: 100% of its window, cloggedp0 → p2: 25%.*API: expired CN=<b>\\u\{202e\}/);
    await sees(page, "#links", /12,345−10 minKey file: 200 kbit left of 4 Mbit/);
    await screenshot(page, "health");
    await page.unrouteAll({ behavior: "wait" });
  }));

test("it fits wide and narrow screens, light and dark", async () => {
  await send("W".repeat(240), "--comment", "W".repeat(2000));
  const backgrounds = new Set();
  for (const [width, colorScheme] of [[1360, "light"], [800, "light"], [360, "dark"]]) {
    await at("p0", async (page) => {
      await page.locator("#entries summary", { hasText: "WWW" }).click();
      assert.equal(await overflows(page), false, `at ${width} pixels`);
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor));
      await screenshot(page, `${width}-${colorScheme}`);
    }, { viewport: { width, height: 860 }, colorScheme });
  }
  assert.equal(backgrounds.size, 2);
});

// The status is edited on its way, since a hundred nodes and a liar are costly to start.
test("the picture holds 3 to 100 members without names overlapping, and shows misbehaviour", () =>
  at("p0", async (page) => {
    let members = 3;
    await page.route("**/v1/status?", async (route) => {
      const json = await (await route.fetch()).json();
      const link = (index) => ({ ...json.links[0], peer: `site-${index}`, state: index % 17 === 2 ? "down" : "up", dry: index % 23 === 7 });
      json.links = Array.from({ length: members - 1 }, (_, index) => link(index + 1));
      json.faults = [{ member: "site-1", fault: "voted twice in different ways", proven: true, count: 2 }];
      await route.fulfill({ json });
    });
    for (members of [3, 13, 14, 40, 100]) {
      await sees(page, "#tiles", `of ${members - 1}Agreement`);
      const names = await page.locator("#map .peer text").evaluateAll((labels) =>
        labels.map((label) => {
          const [box, frame] = [label.getBoundingClientRect(), label.ownerSVGElement.getBoundingClientRect()];
          const { a, b } = label.getScreenCTM();
          return {
            x: box.x + box.width / 2,
            y: box.y + box.height / 2,
            size: parseFloat(getComputedStyle(label).fontSize) * Math.hypot(a, b),
            inside: box.left >= frame.left && box.right <= frame.right && box.top >= frame.top && box.bottom <= frame.bottom,
          };
        }),
      );
      assert.equal(names.length, members - 1);
      names.forEach((name, index) => {
        const before = names.at(index - 1);
        const apart = Math.hypot(name.x - before.x, name.y - before.y);
        assert.ok(name.inside && name.size >= 9 && apart >= name.size, `${members} members: ${JSON.stringify({ ...name, apart })}`);
      });
      await screenshot(page, `${members}-members`);
    }
    await sees(page, "#faults", /Proven.*site-1 voted twice/);
    await page.unrouteAll({ behavior: "wait" });
  }));

test("a verdict on the stream arrives at once", () =>
  at("p3", async (page) => {
    await page.evaluate(async () => {
      const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
      const response = await fetch("v1/verdicts", { headers, signal: AbortSignal.timeout(60_000) });
      window.events = response.body.pipeThrough(new TextDecoderStream()).getReader();
    });
    await send("streamed.txt");
    const text = await page.evaluate(async () => {
      let text = "";
      while (!/streamed.*\n\n/.test(text)) text += (await window.events.read()).value;
      return text;
    });
    assert.match(text, /event: verdict/);
  }));

test("a large document is signed, or a proxy's limit is named", async () => {
  const sign = (member, result) =>
    at(member, async (page) => {
      await drop(page, { "large.txt": "x".repeat(3_000_000) });
      await button(page, "Sign").click();
      await sees(page, "#result", result);
    }, { expected: /status of 413/ });
  await sign("p0", "the verdict is valid");
  if (process.env.NGINX) await sign("p3", "client_max_body_size");
});

test("a sync is shown, and a witnessed entry names its witnesses", async () => {
  const { signature } = await send("remembered.txt");
  await network.run("p2", "verify", "remembered.txt", "--signer", "p0");
  await network.wipe("p2");
  await at("p2", async (page) => {
    // It exits 3 if this member has signed anything, since it has lost its own word on that.
    await network.run("p2", "sync").catch(() => {});
    await sees(page, "#survey", /The sync is (in)?complete\. Verdicts fetched: [1-9]/);
    await page.getByLabel("Search the ledger").fill("remembered");
    await sees(page, "#entries summary", /Valid.*remembered\.txt.*Witnessed by p0, p1/);
    await drop(page, { "remembered.txt": "remembered.txt", "remembered.txt.ers": signature });
    await sees(page, "#result", /Valid: signed by p0.*Witnessed by p0, p1/);

    const { survey, ...status } = await network.run("p2", "status");
    const running = { ...status, survey: { ...survey, state: "running", done: 30, total: 120 } };
    await page.route(/v1\/status/, (route) => route.fulfill({ json: running }));
    await sees(page, "#survey", "The sync is at 30 of about 120 entries");
    assert.equal(await page.locator("#survey progress").evaluate((bar) => bar.position), 0.25);
    await screenshot(page, "witnessed");
    await page.unrouteAll({ behavior: "wait" });
  });
});

// This comes last, since it takes p3 out of the network.
test("the signature of a member that has left still verifies", async () => {
  await network.write("farewell.txt", "goodbye");
  const { signature } = await network.run("p4", "sign", "farewell.txt", "--to", "p3", "--send");
  await network.run("p3", "verify", "farewell.txt", "--signer", "p4");
  await network.expel("p3", "p4");
  await at("p3", async (page) => {
    await drop(page, { "farewell.txt": "goodbye", "farewell.txt.ers": signature });
    await sees(page, "#result", "Valid: signed by p4");
    await page.waitForResponse(/v1\/status/);
    await page.waitForResponse(/v1\/status/);
    assert.equal(await page.locator("#signer option:checked").textContent(), "p4 (not in the roster)");
  });
});
