// The picture of the network: this node in the middle, and its link to each other member.

import { byId, show, svg } from "./dom.js";
import { badge, linkState, mark } from "./marks.js";

/** With more peers than this, names run outward like spokes. */
const ROOMY = 12;
/** With more than this there is room only for the names of those in trouble. */
const ALL_NAMED = 110;

const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 4)}…${name.slice(-3)}` : name);

function choose(peer) {
  const select = byId("peer");
  select.value = select.value === peer ? "" : peer;
  select.dispatchEvent(new Event("input", { bubbles: true }));
}

function uprightName(name, angle, radius) {
  const [x, y] = [Math.cos(angle), Math.sin(angle)];
  const beside = Math.abs(x) > 0.3;
  const anchor = x > 0 ? "start" : "end";
  const place = { x: x * (radius + 22), y: y * (radius + 26), "text-anchor": beside ? anchor : "middle" };
  return svg("text", place, shortened(name, 10));
}

function radialName(name, angle, radius) {
  const left = Math.cos(angle) < -1e-9;
  const transform = `rotate(${(angle * 180) / Math.PI}) translate(${radius + 13}) rotate(${left ? 180 : 0})`;
  return svg("text", { transform, "text-anchor": left ? "end" : "start" }, shortened(name, 10));
}

export function showNetwork({ member, links, faults }) {
  const crowded = links.length > ROOMY;
  const longest = Math.min(10, Math.max(...links.map((link) => link.peer.length)));
  const radius = crowded ? 146 : 102;
  const reach = crowded ? radius + 18 + 6 * longest : radius + 30 + 8 * longest;
  const height = crowded ? reach : radius + 38;
  const size = Math.min(1.35, (2 * Math.PI * radius) / links.length / 24);
  const first = links.length === 2 ? Math.PI : links.length === 4 ? -0.75 * Math.PI : -Math.PI / 2;

  const peers = links.map((link, index) => {
    const angle = first + (2 * Math.PI * index) / links.length;
    const at = (distance) => [Math.cos(angle) * distance, Math.sin(angle) * distance];
    const placed = (distance, scale) => ({ transform: `translate(${at(distance)}) scale(${scale})` });
    const [kind, state] = linkState(link);
    const accused = faults.some((fault) => fault.member === link.peer);
    const chosen = byId("peer").value === link.peer;
    const named = links.length <= ALL_NAMED || kind !== "good" || accused || chosen;
    const [x2, y2] = at(radius);
    return svg(
      "g",
      { class: ["peer", kind, accused ? "accused" : "", chosen ? "chosen" : ""].join(" "), click: () => choose(link.peer) },
      svg("title", {}, `${link.peer}: ${state}${accused ? ", reported for misbehaviour" : ""}`),
      svg("line", { class: "spoke", x2, y2 }),
      mark(kind, placed(radius, kind === "good" ? size : Math.max(size, 0.6))),
      accused && mark("accused", { class: "bad", ...placed(radius - 16 - 12 * size, 0.8) }),
      named && (crowded ? radialName : uprightName)(link.peer, angle, radius),
    );
  });

  const map = byId("map");
  map.style.maxHeight = `${(crowded ? 2.6 : 2) * height}px`;
  const up = links.filter((link) => link.state === "up").length;
  map.setAttribute("viewBox", `${-reach} ${-height} ${2 * reach} ${2 * height}`);
  map.setAttribute("aria-label", `${member} and its ${links.length} links, of which ${up} are up. The table of links has the details.`);
  map.classList.toggle("crowded", crowded);
  show(
    map,
    peers,
    svg("circle", { class: "hub", r: 35 }),
    svg("text", { class: "own", y: -6 }, shortened(member, 8)),
    svg("text", { class: "own note", y: 10 }, "this node"),
  );
  show(
    byId("legend"),
    badge("good", "Up"),
    badge("unsure", "No key"),
    badge("bad", "Down"),
    faults.length > 0 && badge("accused", "Reported"),
  );
}
