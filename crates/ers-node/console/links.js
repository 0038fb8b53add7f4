// The table of links, and the list of members that have misbehaved.

import { byId, html, show } from "./dom.js";
import { badge, linkState } from "./marks.js";
import { bits, count, counted, duration, foreign } from "./text.js";

const urgency = (link) => ["bad", "unsure", "good"].indexOf(linkState(link)[0]);
const note = (text) => html("tr", {}, html("td", { class: "note", colspan: 6 }, text));
const offset = (seconds) => (seconds === null ? "–" : `${seconds > 0 ? "+" : seconds < 0 ? "−" : ""}${duration(Math.abs(seconds))}`);

export function showLinks({ links }) {
  const rows = links.toSorted((a, b) => urgency(a) - urgency(b)).flatMap((link) => [
    html(
      "tr",
      {},
      html("th", { scope: "row" }, link.peer),
      html("td", {}, badge(...linkState(link))),
      html("td", {}, bits(link.reserve_bits)),
      html("td", {}, bits(link.key_bits_used)),
      html("td", {}, count(link.backlog)),
      html("td", {}, offset(link.clock_offset_seconds)),
    ),
    link.key_file && note(`Key file: ${bits(link.key_file.left_bits)} left of ${bits(link.key_file.size_bits)}`),
    link.problem && note(foreign(link.problem)),
  ]);
  show(byId("links"), rows);
}

export function showFaults({ faults, links }) {
  const item = (label, member, what) => html("li", {}, label, html("p", {}, html("b", {}, member), ` ${what}.`));
  const items = [
    ...faults.map(({ member, fault, proven, count }) =>
      item(proven ? badge("accused", "Proven") : badge("unsure", "Suspected"), member, `${fault} (${counted(count, "time")})`),
    ),
    ...links
      .filter((link) => link.bad_tags > 0)
      .map(({ peer, bad_tags }) =>
        item(badge("unsure", counted(bad_tags, "bad tag")), peer, "or someone on its link sent frames that failed their check"),
      ),
  ];
  show(byId("faults"), items.length ? items : html("li", { class: "muted" }, "None seen since this node started."));
}
