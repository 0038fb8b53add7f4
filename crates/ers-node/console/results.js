// What came of signing or verifying, in words.

import { html, save } from "./dom.js";
import { VERDICTS, badge } from "./marks.js";
import { escaped, foreign, sentence, signatureName, witnesses } from "./text.js";

const box = (kind, title, ...lines) => html("div", { class: `outcome ${kind}` }, badge(kind, title), lines);
const line = (text) => text && html("p", {}, sentence(escaped(text)));

export const remark = (text) => html("p", { class: "outcome muted" }, text);

export const failed = ({ message, hint }) => box("bad", "Not done", line(message), line(hint));

export function verified(outcome) {
  const { verdict, info, coverage, detail, warning } = outcome;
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
