// Signing and verifying the files that are dropped on the page or chosen.

import * as api from "./api.js";
import { byId, html, offer, pick, show } from "./dom.js";
import { fromClipboard, glance } from "./pasted.js";
import * as results from "./results.js";
import { bytes, escaped, foreign } from "./text.js";

/** How long the node waits for a slot and a verdict, in seconds. */
const TIMEOUT = 15;

let documents = [];
let signature = null;
/** The members of today's roster, this node first. */
let members = [];
/** The signer that the signature names. The ledger still knows one that has left the roster. */
let claimed;
/** Whether the files have been dealt with, so that the next ones replace them. */
let done = false;
let busy = false;
let maxBytes = Infinity;
let maySign = false;
let mayVerify = false;
/** It stays while the request does, so that pressing Sign again takes no second slot. */
let idempotencyKey;

export function showDesk({ member, links, lengths }, { scopes }) {
  [maySign, mayVerify] = [scopes.includes("sign"), scopes.includes("verify")];
  byId("desk").hidden = !maySign && !mayVerify;
  byId("to-sign").hidden = !maySign;
  byId("to-verify").hidden = !mayVerify;
  show(byId("desk-title"), maySign && mayVerify ? "Sign or verify" : maySign ? "Sign" : "Verify");
  const peers = links.map(({ peer }) => [peer, peer]);
  offer(byId("presenter"), peers);
  members = [member, ...links.map(({ peer }) => peer)];
  offerSigners();
  maxBytes = lengths.max_document_bytes;
}

function offerSigners() {
  const former = claimed && !members.includes(claimed) ? [[claimed, `${claimed} (not in the roster)`]] : [];
  offer(byId("signer"), [...members.map((name) => [name, name]), ...former]);
}

function showFiles() {
  const item = (file, note) => html("li", {}, html("b", {}, foreign(file.name)), html("span", { class: "muted" }, note));
  show(byId("tray"), documents.map((file) => item(file, bytes(file.size))), signature && item(signature, "signature"));
  byId("sign").hidden = !maySign || documents.length === 0 || signature !== null;
  byId("verify").hidden = !mayVerify || documents.length === 0 || signature === null;
  byId("clear").hidden = documents.length === 0 && signature === null;
}

const report = (...result) => byId("result").replaceChildren(...result);

function clear() {
  [documents, signature, claimed, done] = [[], null, undefined, false];
  byId("comment").value = "";
  report();
  showFiles();
}

/** A browser refuses to read a file that has changed since it was chosen, and does not say which. */
async function changedFile() {
  for (const file of signature ? [signature, ...documents] : documents) {
    if ((await glance(file).catch(() => null)) === null) {
      done = true;
      return { message: `the file ${escaped(file.name)} has changed since it was chosen`, hint: "choose the files again" };
    }
  }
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
    report(results.failed((await changedFile()) ?? failure));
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
  const options = { signer: byId("signer").value, all: byId("all").checked || undefined, timeout: TIMEOUT };
  run("Verifying…", () => api.verify(documents, signature, options), results.verified);
}

/** A mail that holds a signature may be a document to sign, so the user says which it is. */
function offerAsSignature(file) {
  const click = () => {
    documents = documents.filter((other) => other !== file);
    add([new File([file], `${file.name}.ers`)]);
  };
  const button = html("button", { type: "button", click }, "Use it as the signature");
  report(results.remark(`${escaped(file.name)} holds a signature.`), button);
}

async function add(files) {
  if (busy || files.length === 0) return;
  if (done) clear();
  report();
  let unreadable, holder;
  for (const file of files) {
    const seen = await glance(file).catch(() => null);
    if (seen === null) {
      unreadable = file;
    } else if (seen.is) {
      signature = file;
      claimed = seen.signer;
      offerSigners();
      pick(byId("signer"), claimed);
    } else {
      documents.push(file);
      if (seen.holds) holder = file;
    }
  }
  idempotencyKey = crypto.randomUUID();
  showFiles();
  if (unreadable) report(results.failed({ message: `cannot read ${escaped(unreadable.name)}`, hint: "choose files, not folders" }));
  else if (signature && !mayVerify) report(results.failed({ message: "this token may not verify", hint: "clear the files to sign others" }));
  else if (!signature && mayVerify && holder) offerAsSignature(holder);
  else if (!signature && !maySign) report(results.remark("Now add their signature file."));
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

addEventListener("paste", (event) => {
  const file = mayVerify && !event.target.closest?.("input") && fromClipboard(event);
  if (file) add([file]);
});

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop" && api.hasToken() && (maySign || mayVerify)) add([...event.dataTransfer.files]);
  });
}
