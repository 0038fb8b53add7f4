// What came of signing or verifying, in words.

import { html, save } from "./dom.js";
import { VERDICTS, badge } from "./marks.js";
import { count, escaped, foreign, sentence, signatureName, witnesses } from "./text.js";

const box = (kind, title, ...lines) => html("div", { class: `outcome ${kind}` }, badge(kind, title), lines);
const line = (text) => text && html("p", {}, sentence(escaped(text)));

export const remark = (text) => html("p", { class: "outcome muted" }, text);

export const failed = ({ message, hint }) => box("bad", "Not done", line(message), line(hint));

/** The most files that are named for each kind of fault. */
const SHOWN = 20;

function files(label, names) {
  if (names.length === 0) return null;
  const shown = names.slice(0, SHOWN).flatMap((name, index) => [index > 0 && ", ", foreign(name)]);
  const rest = names.length > SHOWN && ` and ${count(names.length - SHOWN)} more`;
  return html("p", {}, html("b", {}, `${label}: `), shown, rest);
}

const faults = ({ differing, missing, extra, contents_compared }, { documents }) => [
  files("Differs", differing),
  files("Missing", missing),
  files("Extra", extra),
  !contents_compared && documents.length > 1 && line("this node could compare only names and lengths, so more files may differ"),
];

export function verified(outcome) {
  const { verdict, info, coverage, differences, detail, warning } = outcome;
  const [kind, word] = VERDICTS[verdict];
  const valid = verdict === "valid";
  return box(
    kind,
    valid ? `Valid: signed by ${info.signer}` : word,
    valid && html("p", {}, `Signed at ${info.time}, presented by ${info.presenter}.`),
    valid && info.comment && html("p", {}, "Comment: ", foreign(info.comment)),
    coverage?.complete === false && html("p", {}, `Checked ${coverage.checked} of the ${coverage.signed} documents under this signature.`),
    witnesses(outcome) && html("p", {}, witnesses(outcome)),
    line(detail),
    ...(differences ? faults(differences, info) : []),
    line(warning),
  );
}

export function signed({ signature, info, outcome, warning }) {
  const [kind] = VERDICTS[outcome?.verdict ?? "valid"];
  const click = () => save(signatureName(info), signature);
  return box(
    kind,
    outcome ? `Signed, and the verdict is ${outcome.verdict}` : "Signed",
    !outcome && html("p", {}, `Give the signature and the documents to ${info.presenter}, which presents them.`),
    line(outcome?.detail),
    line(warning),
    html("button", { type: "button", click }, "Download signature"),
  );
}
