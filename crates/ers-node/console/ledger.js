// The live ledger: what is being decided, and then the entries from the newest back.

import * as api from "./api.js";
import { byId, html, save, show } from "./dom.js";
import { VERDICTS, badge } from "./marks.js";
import { bytes, count, escaped, fileName, foreign, moment, sentence, signatureName, witnesses } from "./text.js";

const PAGE = 10;
const LISTED_DOCUMENTS = 50;

/** The `before` of each page on the way to the one that is shown. */
let trail = [];
let page = { entries: [], next: null };
let loaded;
/** The rows on the page by slot, each with the data that it was made from. */
let rows = new Map();

function documentItem({ info, archived }, { name, length }, index) {
  const problem = html("span", { class: "bad", role: "alert" });
  const click = () =>
    api.download(info.slot, index).then(
      (blob) => {
        show(problem);
        save(fileName(name), blob);
      },
      ({ message, hint }) => show(problem, [message, hint].filter(Boolean).map((text) => sentence(escaped(text))).join(" ")),
    );
  const button = html("button", { type: "button", "aria-label": `Download ${escaped(name)}`, click }, "Download");
  return html("li", {}, foreign(name), html("span", { class: "muted" }, bytes(length)), archived && button, problem);
}

function facts(entry) {
  const { info, verdict, signature, token, warning } = entry;
  const documents = info.documents.slice(0, LISTED_DOCUMENTS).map((item, index) => documentItem(entry, item, index));
  const unlisted = info.documents.length - documents.length;
  const click = () => save(signatureName(info), signature);
  const pairs = [
    ["Caution", verdict !== "valid" && "Only a valid verdict vouches for what follows."],
    ["Warning", warning && sentence(warning)],
    ["Documents", html("ul", {}, documents, unlisted > 0 && html("li", {}, `and ${count(unlisted)} more`))],
    ["Comment", info.comment && foreign(info.comment)],
    ["Signed", `${info.time} by ${info.signer}, for ${info.presenter} to present`],
    ["Token", token],
    ["Slot", html("code", {}, info.slot)],
    ["Signature", signature && html("button", { type: "button", click }, "Download signature")],
  ];
  const given = pairs.filter(([, value]) => value);
  return html("dl", { class: "facts" }, given.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
}

function row(entry) {
  const { info, verdict, recorded = info.time, detail } = entry;
  const others = info.documents.length - 1;
  const summary = html(
    "summary",
    {},
    badge(...VERDICTS[verdict]),
    html(
      "span",
      { class: "what" },
      html("b", {}, foreign(info.documents[0]?.name ?? "")),
      others > 0 && html("span", {}, `+${count(others)}`),
      foreign(info.comment, { class: "muted" }),
    ),
    html("span", { class: "route", title: "Signer and presenter" }, `${info.signer} → ${info.presenter}`),
    html("time", { datetime: recorded, title: recorded }, moment(recorded)),
    detail && html("span", { class: "awaited unsure" }, sentence(escaped(detail))),
    witnesses(entry) && html("span", { class: "awaited muted" }, witnesses(entry)),
  );
  return html("details", {}, summary, facts(entry));
}

/** Rows that have not changed stay where they are, with their focus and their open state. */
function showRows(entries) {
  const [list, old] = [byId("entries"), rows];
  rows = new Map();
  for (const entry of entries) {
    const [data, known] = [JSON.stringify(entry), old.get(entry.info.slot)];
    const element = known?.data === data ? known.element : row(entry);
    element.open = known?.element.open ?? false;
    rows.set(entry.info.slot, { data, element });
  }
  const elements = [...rows.values()].map(({ element }) => element);
  for (const child of [...list.children]) if (!elements.includes(child)) child.remove();
  elements.forEach((element, index) => {
    if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
  });
}

/** A signer's own entry does not say who is awaited, so the node is asked. */
async function withAwaited(entry) {
  if (entry.verdict !== "undecided") return entry;
  const outcome = await api.verdict(entry.info.slot);
  return outcome.verdict === "undecided" ? { ...entry, detail: outcome.detail } : entry;
}

const ENDINGS = {
  complete: "is complete",
  incomplete: "is incomplete",
  differences: "has found differences",
  stopped: "was stopped",
};

/** How far the latest sync or audit has come. */
function showSurvey(survey) {
  byId("survey").hidden = !survey;
  if (!survey) return;
  const { kind, state, done, total, verdicts } = survey;
  const running = state === "running";
  const stage = running ? `is at ${count(done)} of about ${count(total)} entries` : (ENDINGS[state] ?? "has ended");
  show(
    byId("survey"),
    running && html("progress", { max: Math.max(total, 1), value: done, "aria-label": `Progress of the ${kind}` }),
    ` The ${kind} ${stage}.`,
    kind === "sync" && ` Verdicts fetched: ${count(verdicts)}.`,
  );
}

/** Text as the node compares it in a search. */
const searchKey = (text) => text.normalize().replaceAll("\\", "/").toLowerCase();

export async function refreshLedger(status) {
  showSurvey(status.survey);
  const query = { limit: PAGE, before: trail.at(-1), text: byId("search").value, verdict: byId("verdict").value };
  const wanted = JSON.stringify([query, status.network, status.ledger_sequence]);
  if (wanted !== loaded) [page, loaded] = [await api.ledger({ ...query, ignore_case: true }), wanted];

  const mentions = ({ info }) =>
    [info.comment, ...info.documents.map(({ name }) => name)].some((text) => searchKey(text).includes(searchKey(query.text)));
  const withPending = trail.length === 0 && ["", "undecided"].includes(query.verdict);
  const pending = withPending ? status.pending.filter(mentions).map((item) => ({ ...item, verdict: "undecided" })) : [];
  // A signer's stuck signatures are in its ledger too.
  const unlisted = pending.filter(({ info }) => !page.entries.some((entry) => entry.info.slot === info.slot));
  showRows([...unlisted, ...(await Promise.all(page.entries.map(withAwaited)))]);

  const nothing = page.next === null ? "No entry matches." : "No match on this page. Older entries may have one.";
  show(byId("no-entries"), status.ledger_sequence === 0 ? "Nothing has been signed yet." : nothing);
  byId("no-entries").hidden = rows.size > 0;
  byId("newer").disabled = trail.length === 0;
  byId("older").disabled = page.next === null;
  byId("pages").hidden = trail.length === 0 && page.next === null;
}

byId("ledger").addEventListener("input", () => (trail = []));
byId("newer").addEventListener("click", () => trail.pop());
byId("older").addEventListener("click", () => page.next !== null && trail.at(-1) !== page.next && trail.push(page.next));
