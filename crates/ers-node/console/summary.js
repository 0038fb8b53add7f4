// The node at a glance: the top bar, the notices and the four figures.

import { byId, html, show } from "./dom.js";
import { badge, linkState } from "./marks.js";
import { bits, count, counted, duration, escaped, sentence } from "./text.js";

const tile = (title, value, note) =>
  html("div", { class: "tile" }, html("dt", {}, title), html("dd", { class: "value" }, value), html("dd", { class: "note" }, note));

const notice = (text) => html("p", { class: "notice bad" }, badge("accused", "Warning"), " ", text);

function health({ links, faults }) {
  const having = (kind) => links.filter((link) => linkState(link)[0] === kind).length;
  const accused = new Set(faults.map((fault) => fault.member)).size;
  if (having("bad")) return badge("bad", `${counted(having("bad"), "link")} down`);
  if (having("unsure")) return badge("unsure", `${counted(having("unsure"), "link")} short of key`);
  return accused ? badge("accused", `${counted(accused, "member")} reported`) : badge("good", "All links up");
}

export function showSummary(status) {
  const { links, lengths, verdicts } = status;
  const lowest = links.reduce((a, b) => (b.reserve_bits < a.reserve_bits ? b : a));
  const reserve = links.reduce((sum, link) => sum + link.reserve_bits, 0);
  const up = links.filter((link) => link.state === "up").length;
  const terms = [
    status.network,
    `${status.policy} policy`,
    `${lengths.signature_bits}-bit signatures`,
    `error bound ${status.epsilon.toExponential(1)}`,
  ];
  document.title = `${status.member} · ERS console`;
  show(byId("member"), status.member);
  show(byId("terms"), terms.join(" · "));
  show(byId("health"), health(status));
  show(byId("notices"), status.warning && notice(sentence(status.warning)));
  show(
    byId("tiles"),
    tile("Links up", `${up} of ${links.length}`, `Agreement tolerates ${counted(lengths.tolerated, "dishonest receiver")}`),
    tile("Key in reserve", bits(reserve), `Lowest: ${bits(lowest.reserve_bits)} with ${lowest.peer}`),
    tile("Key spent", bits(status.key_bits_used), `Since the node started ${duration(status.uptime_seconds)} ago`),
    tile("Verdicts", `${count(verdicts.valid)} valid`, `${count(verdicts.invalid)} invalid since the node started`),
  );
}

export function showFailure({ message }) {
  show(byId("health"), badge("bad", "No answer"));
  show(byId("notices"), notice(`${sentence(escaped(message))} This is its last known state, and the console keeps trying.`));
}
