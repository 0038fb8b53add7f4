// The marks for states. Each has a shape of its own, so that colour never carries meaning alone.

import { html, svg } from "./dom.js";

const MARKS = {
  good: ["M0-10a10 10 0 1 0 0 20 10 10 0 1 0 0-20", "M-4.5.5l3 3 6-6.5"],
  unsure: ["M0-11 11 0 0 11-11 0z", "M-4 0h8"],
  bad: ["M-9-9h18v18h-18z", "M-4-4l8 8m0-8-8 8"],
  accused: ["M0-10 11 9h-22z", "M0-3v4m0 4v.1"],
};

/** A mark about 20 units wide around the origin. */
export function mark(kind, attributes = {}) {
  const [shape, glyph] = MARKS[kind];
  return svg("g", attributes, svg("path", { class: "shape", d: shape }), svg("path", { class: "glyph", d: glyph }));
}

/** A mark with its meaning in words. */
export const badge = (kind, label) =>
  html(
    "span",
    { class: `badge ${kind === "accused" ? "bad" : kind}` },
    svg("svg", { viewBox: "-11 -11 22 22", "aria-hidden": "true" }, mark(kind)),
    label,
  );

/** The mark and the word for each verdict. */
export const VERDICTS = {
  valid: ["good", "Valid"],
  invalid: ["bad", "Invalid"],
  undecided: ["unsure", "Undecided"],
};

/** The mark and the word for a link. */
export function linkState(link) {
  if (link.state === "down") return ["bad", "Down"];
  if (link.dry) return ["unsure", "Dry"];
  return link.state === "up" ? ["good", "Up"] : ["unsure", "Keying"];
}
