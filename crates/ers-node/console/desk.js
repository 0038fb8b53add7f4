// Signing and verifying the files that are dropped on the page or chosen.

import * as api from "./api.js";
import { byId, html, offer, pick, show } from "./dom.js";
import * as results from "./results.js";
import { bytes, escaped, foreign } from "./text.js";

/** How long the node waits for a slot and a verdict, in seconds. */
const TIMEOUT = 15;

let documents = [];
let signature = null;
/** Whether the files have been dealt with, so that the next ones replace them. */
let done = false;
let busy = false;
let maxBytes = Infinity;
/** It stays while the request does, so that pressing Sign again takes no second slot. */
let idempotencyKey;

export function showDesk({ member, links, lengths }) {
  const peers = links.map(({ peer }) => [peer, peer]);
  offer(byId("presenter"), peers);
  offer(byId("signer"), [[member, member], ...peers]);
  maxBytes = lengths.max_document_bytes;
}

function showFiles() {
  const item = (file, note) => html("li", {}, html("b", {}, foreign(file.name)), html("span", { class: "muted" }, note));
  show(byId("tray"), documents.map((file) => item(file, bytes(file.size))), signature && item(signature, "signature"));
  byId("sign").hidden = documents.length === 0 || signature !== null;
  byId("verify").hidden = documents.length === 0 || signature === null;
  byId("clear").hidden = documents.length === 0 && signature === null;
}

const report = (...result) => byId("result").replaceChildren(...result);

function clear() {
  [documents, signature, done] = [[], null, false];
  byId("comment").value = "";
  report();
  showFiles();
}

async function run(title, request, describe) {
  const controls = byId("desk").querySelectorAll("button, input, select");
  const setBusy = (value) => controls.forEach((control) => (control.disabled = busy = value));
  setBusy(true);
  report(results.remark(title));
  try {
    report(describe(await request()));
    done = true;
  } catch (failure) {
    report(results.failed(failure));
  } finally {
    setBusy(false);
    byId("result").focus();
  }
}

function sign() {
  if (documents.reduce((sum, file) => sum + file.size, 0) > maxBytes) {
    return report(results.failed({ message: `one signature covers at most ${bytes(maxBytes)} on this network` }));
  }
  const options = { to: byId("presenter").value, comment: byId("comment").value, send: byId("send").checked, timeout: TIMEOUT };
  run("Signing…", () => api.sign(documents, options, idempotencyKey), results.signed);
}

function verify() {
  const options = { signer: byId("signer").value, timeout: TIMEOUT };
  run("Verifying…", () => api.verify(documents, signature, options), results.verified);
}

/** The start of a file as ASCII, whatever its encoding. Only the node really reads a signature. */
const beginning = async (file) => (await file.slice(0, 2048).text()).replace(/[^ -~]/g, "").trim();

async function add(files) {
  if (busy || files.length === 0) return;
  if (done) clear();
  report();
  let unreadable;
  for (const file of files) {
    const text = await beginning(file).catch(() => null);
    if (text === null) {
      unreadable = file;
    } else if (text.startsWith("ers-signature") || file.name.endsWith(".ers")) {
      signature = file;
      pick(byId("signer"), /slot:\s*([\w.-]+):/.exec(text)?.[1]);
    } else {
      documents.push(file);
    }
  }
  idempotencyKey = crypto.randomUUID();
  showFiles();
  if (unreadable) report(results.failed({ message: `cannot read ${escaped(unreadable.name)}`, hint: "choose files, not folders" }));
  else if (signature && documents.length > 0) verify();
  else if (signature) report(results.remark("Now add the signed documents."));
  else byId("presenter").focus();
}

for (const [id, action] of [["sign", sign], ["verify", verify]]) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}
byId("sign").addEventListener("input", () => (idempotencyKey = crypto.randomUUID()));
byId("verify").addEventListener("input", () => report());
byId("clear").addEventListener("click", () => {
  clear();
  byId("drop").focus();
});
byId("drop").addEventListener("click", () => byId("picker").click());
byId("picker").addEventListener("change", ({ target }) => {
  add([...target.files]);
  target.value = "";
});

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop" && api.hasToken()) add([...event.dataTransfer.files]);
  });
}
