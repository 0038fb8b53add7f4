// The node at a glance: the top bar, the notices and the four figures.

import { byId, html, show } from "./dom.js";
import { badge, linkState } from "./marks.js";
import { bits, count, counted, duration, escaped, sentence } from "./text.js";

const tile = (title, value, note) =>
  html("div", { class: "tile" }, html("dt", {}, title), html("dd", { class: "value" }, value), html("dd", { class: "note" }, note));

const notice = (text) => html("p", { class: "notice bad" }, badge("accused", "Warning"), " ", text);

/** The roster's version is no news, and stands in the top bar. */
const news = (notices) => notices.filter(({ topic }) => topic !== "roster_version");

const SHOWN_NOTICES = 5;

function nodeNotices({ notices }) {
  const all = news(notices);
  const item = (kind, ...text) => html("p", { class: `notice ${kind}` }, badge(kind, kind === "bad" ? "Failure" : "Warning"), " ", ...text);
  // A member's name keeps its case.
  const words = (text) => (/^\S+'s /.test(text) ? `${escaped(text)}.` : sentence(escaped(text)));
  return [
    ...all.slice(0, SHOWN_NOTICES).map(({ failure, detail, remedy }) => item(failure ? "bad" : "unsure", `${words(detail)} ${words(remedy)}`)),
    all.length > SHOWN_NOTICES && item("unsure", `The command ers status lists ${count(all.length - SHOWN_NOTICES)} more.`),
  ];
}

function health({ links, faults, notices }) {
  const having = (kind) => links.filter((link) => linkState(link)[0] === kind).length;
  const accused = new Set(faults.map((fault) => fault.member)).size;
  if (having("bad")) return badge("bad", `${counted(having("bad"), "link")} down`);
  if (having("unsure")) return badge("unsure", `${counted(having("unsure"), "link")} short of key`);
  const attention = news(notices);
  if (attention.length) return badge(attention.some(({ failure }) => failure) ? "bad" : "unsure", counted(attention.length, "notice"));
  return accused ? badge("accused", `${counted(accused, "member")} reported`) : badge("good", "All links up");
}

export function showSummary(status) {
  const { links, lengths, verdicts } = status;
  const lowest = links.reduce((a, b) => (b.reserve_bits < a.reserve_bits ? b : a));
  const reserve = links.reduce((sum, link) => sum + link.reserve_bits, 0);
  const up = links.filter((link) => link.state === "up").length;
  const terms = [
    status.network,
    `roster version ${status.roster_version}`,
    `${status.policy} policy`,
    `${lengths.signature_bits}-bit signatures`,
    `error bound ${status.epsilon.toExponential(1)}`,
  ];
  document.title = `${status.member} · ERS console`;
  show(byId("member"), status.member);
  show(byId("terms"), terms.join(" · "));
  show(byId("health"), health(status));
  show(byId("notices"), status.warning && notice(sentence(status.warning)), ...nodeNotices(status));
  show(
    byId("tiles"),
    tile("Links up", `${up} of ${links.length}`, `Agreement tolerates ${counted(lengths.tolerated, "dishonest receiver")}`),
    tile("Key in reserve", bits(reserve), `Lowest: ${bits(lowest.reserve_bits)} with ${lowest.peer}`),
    tile("Key spent", bits(status.key_bits_used), `Since the node started ${duration(status.uptime_seconds)} ago`),
    tile("Verdicts", `${count(verdicts.valid)} valid`, `${count(verdicts.invalid)} invalid since the node started`),
  );
}

export function showRights({ name, scopes, expires }) {
  const may = scopes.filter((scope) => ["read", "verify", "sign"].includes(scope)).join(", ");
  const left = expires && ` for ${duration(Math.max(0, (new Date(expires) - Date.now()) / 1000))}`;
  show(byId("rights"), html("span", { title: expires ? `Until ${expires}` : "It does not expire" }, name ? `${name} may ${may}${left ?? ""}` : "Token file"));
}

export function showFailure({ message }) {
  show(byId("health"), badge("bad", "No answer"));
  show(byId("notices"), notice(`${sentence(escaped(message))} This is its last known state, and the console keeps trying.`));
}
