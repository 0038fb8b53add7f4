// Numbers, times and other parties' text, put into words.

import { html } from "./dom.js";

const INVISIBLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** Spells out the characters that could hide or reorder text. */
export const escaped = (text) =>
  text.replace(INVISIBLE, (character) => `\\u{${character.codePointAt(0).toString(16)}}`);

/** Another party's text, escaped and kept apart from its neighbours. */
export const foreign = (text, attributes = {}) => html("bdi", attributes, escaped(text));

/** Another party's name for a document, made fit to save it under. */
export const fileName = (name) =>
  name.replace(INVISIBLE, "_").replace(/[/\\]/g, "_").replace(/^\.+/, "").slice(-150) || "document";

/** The name of the signature file that goes with these documents. */
export const signatureName = ({ documents }) =>
  `${documents.length === 1 ? fileName(documents[0].name) : "documents"}.ers`;

function scaled(value, unit) {
  const prefixes = ["", "k", "M", "G", "T"];
  while (value >= 999.5 && prefixes.length > 1) {
    value /= 1000;
    prefixes.shift();
  }
  return `${Number(value.toPrecision(3))} ${prefixes[0]}${unit}`;
}

export const bits = (value) => scaled(value, "bit");
export const rate = (value) => scaled(value, "bit/s");
export const bytes = (value) => scaled(value, "B");
export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** The time of day for today, and else the date. A signer's clock can say anything. */
export function moment(timestamp) {
  const date = new Date(timestamp);
  if (Number.isNaN(date.getTime())) return "unknown";
  return date.toDateString() === new Date().toDateString()
    ? date.toLocaleTimeString([], { hourCycle: "h23" })
    : date.toLocaleDateString([], { month: "short", day: "numeric" });
}

/** On whose word a verdict stands, unless it is this node's own. */
export const witnesses = ({ witnessed_by = [], signer_waived }) =>
  witnessed_by.length > 0 && `Witnessed by ${witnessed_by.join(", ")}${signer_waived ? ", without the signer’s word" : ""}.`;
