// What can fall behind, fill up or run out while all links are up.

import { byId, html, show } from "./dom.js";
import { bytes, count, counted, duration, foreign } from "./text.js";

const SHOWN_LANES = 5;
const ROLES = { api: "API", key_client: "This site, to its key manager", key_manager: "Key manager" };

const list = (items) => html("ul", {}, items.map((item) => html("li", {}, item)));

function lanes(windows) {
  if (windows.length === 0) return "Every window is empty";
  const lane = ({ signer, presenter, used, clogged }) =>
    html("span", clogged ? { class: "bad" } : {}, `${signer} → ${presenter}: ${Math.ceil(100 * used)}% of its window${clogged ? ", clogged" : ""}`);
  const shown = windows.toSorted((a, b) => b.used - a.used).slice(0, SHOWN_LANES).map(lane);
  return list(windows.length > SHOWN_LANES ? [...shown, `and ${count(windows.length - SHOWN_LANES)} more`] : shown);
}

function certificate({ role, subject, expires, days_left }) {
  const left = days_left < 0 ? "expired" : `${counted(Math.floor(days_left), "day")} left`;
  return html("span", { title: `Until ${expires}` }, `${ROLES[role] ?? "Other"}: ${left} `, foreign(subject, { class: "note" }));
}

export function showVitals({ oldest_undecided: oldest, windows, disk, certificates }) {
  const pairs = [
    ["Oldest undecided", oldest ? `${duration(oldest.age_seconds)}, ${oldest.signer} → ${oldest.presenter}` : "None"],
    ["Lanes", lanes(windows)],
    ["Disk", disk ? `${bytes(disk.free_bytes)} free of ${bytes(disk.size_bytes)}` : "Unknown"],
    ["Certificates", certificates.length ? list(certificates.map(certificate)) : "None is checked by date"],
  ];
  show(byId("vitals"), pairs.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
}
