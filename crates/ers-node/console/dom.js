// Building elements. A string always becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** An HTML element. An attribute whose value is a function is an event listener. */
export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** The same for SVG. */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces the children only if they differ, which spares selections and screen readers. */
export function show(parent, ...children) {
  const fresh = fill(parent.cloneNode(), {}, children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

/** Fills a list of choices with `[value, label]` pairs, and keeps what was chosen. */
export function offer(select, choices) {
  const chosen = select.value;
  show(select, choices.map(([value, label]) => html("option", { value }, label)));
  pick(select, chosen);
}

/** Chooses a value in a list, or else its first. */
export function pick(select, wanted) {
  const index = Math.max(0, [...select.options].findIndex(({ value }) => value === wanted));
  if (select.selectedIndex !== index) select.selectedIndex = index;
}

/** Hands bytes to the browser as a download, with a type that it will not display. */
export function save(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
