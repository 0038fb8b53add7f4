// Key reserve and spending over time, from the history that the node keeps.

import * as api from "./api.js";
import { byId, offer, show, svg } from "./dom.js";
import { bits, duration, rate } from "./text.js";

/** The spans of the time axis in seconds. The shortest that holds the history is used. */
const SPANS = [60, 120, 240, 600, 1200, 1800];
const COLUMNS = 30;
const MARGIN = { left: 62, top: 10, bottom: 20 };

/** A round number at or above `value` whose half is round too. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 10)));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

/** Draws the axes, and what `plot` makes with the scales from age and value to position. */
function drawChart(chart, span, highest, format, plot) {
  const { width, height } = chart.getBoundingClientRect();
  const top = ceiling(highest);
  const x = (age) => width - (age / span) * (width - MARGIN.left);
  const y = (value) => MARGIN.top + (1 - value / top) * (height - MARGIN.top - MARGIN.bottom);
  const levels = [0, top / 2, top].flatMap((value) => [
    svg("line", { class: "rule", x1: MARGIN.left, x2: width, y1: y(value), y2: y(value) }),
    svg("text", { x: MARGIN.left - 6, y: y(value), "text-anchor": "end" }, value ? format(value) : "0"),
  ]);
  const times = [[span, "start"], [span / 2, "middle"], [0, "end"]].map(([age, anchor]) =>
    svg("text", { x: x(age), y: height - 8, "text-anchor": anchor }, age ? `${duration(age)} ago` : "now"),
  );
  chart.setAttribute("aria-label", `The last ${duration(span)}, with a peak of ${format(highest)}`);
  show(chart, levels, times, plot(x, y));
}

function drawReserve(samples, span) {
  const highest = Math.max(...samples.map((sample) => sample.reserve_bits));
  drawChart(byId("reserve"), span, highest, bits, (x, y) => {
    const points = samples.map((sample) => `${x(sample.age)},${y(sample.reserve_bits)}`).join(" ");
    return [
      svg("polygon", { class: "area", points: `${x(samples[0].age)},${y(0)} ${points} ${x(0)},${y(0)}` }),
      svg("polyline", { class: "curve", points }),
    ];
  });
  show(byId("reserve-now"), bits(samples.at(-1).reserve_bits));
}

function drawSpending(samples, span) {
  // Columns are tied to the node's clock, so that they keep their heights as they move left.
  const seconds = span / COLUMNS;
  const columns = new Map();
  samples.slice(1).forEach((sample, before) => {
    const index = Math.floor(sample.uptime_ms / 1000 / seconds);
    columns.set(index, (columns.get(index) ?? 0) + sample.key_bits_used - samples[before].key_bits_used);
  });
  const newest = Math.max(...columns.keys());
  const shown = [...columns].filter(([index, spent]) => spent > 0 && newest - index < COLUMNS);
  const highest = Math.max(0, ...shown.map(([, spent]) => spent / seconds));
  drawChart(byId("spending"), span, highest, rate, (x, y) =>
    shown.map(([index, spent]) => {
      const height = Math.max(1, y(0) - y(spent / seconds));
      const place = { x: x((newest - index + 1) * seconds) + 1, y: y(0) - height, width: x(0) - x(seconds) - 2, height };
      return svg("rect", { class: "column", rx: 1.5, ...place }, svg("title", {}, `${bits(spent)} in ${duration(seconds)}`));
    }),
  );
  const spent = samples.at(-1).key_bits_used - samples[0].key_bits_used;
  show(byId("spending-now"), `${rate(spent / Math.max(1, samples[0].age))} on average`);
}

export async function refreshCharts({ links }) {
  offer(byId("peer"), [["", "All links"], ...links.map(({ peer }) => [peer, `Link to ${peer}`])]);
  const { samples } = await api.keyHistory(byId("peer").value);
  if (samples.length === 0) return;
  const aged = samples.map((sample) => ({ ...sample, age: (samples.at(-1).uptime_ms - sample.uptime_ms) / 1000 }));
  const span = SPANS.find((seconds) => seconds >= aged[0].age) ?? SPANS.at(-1);
  const recent = aged.filter((sample) => sample.age <= span);
  drawReserve(recent, span);
  drawSpending(recent, span);
}
