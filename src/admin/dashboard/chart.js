// Charts over time.

import { h, svg } from "./dom.js";
import { compact, count, duration, tick } from "./format.js";
import { card } from "./widgets.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [560, 190, 50, 8, 22];

/** @typedef {(value: number) => number} Scale */

/**
 * Requests and latency, side by side.
 * @param {Series} series
 */
export function charts(series) {
  const per = series.step === 60 ? "minute" : "hour";
  return h("div", { class: "pair" }, card(`Requests per ${per}`, requests(series)), card("Latency", latency(series)));
}

/** @param {Series} series */
function requests(series) {
  const describe = (/** @type {Figures} */ it) =>
    `${count(it.requests)} requests, ${count(it.clientErrors)} 4xx, ${count(it.errors)} 5xx`;
  const highest = Math.max(4, ...series.items.map((it) => it.requests));
  return frame(series, highest, compact, describe, { good: "1xx to 3xx", warn: "4xx", bad: "5xx" }, (x, y) => {
    const width = (x(1) - x(0)) * 0.76;
    return series.items.map((it, at) => {
      const layers = { good: it.requests, warn: it.clientErrors + it.errors, bad: it.errors };
      return Object.entries(layers).map(([name, value]) => {
        const height = value && Math.max(1.5, y(0) - y(value));
        return value > 0 && svg("rect", { class: name, x: x(at) - width / 2, y: y(0) - height, width, height, rx: 1 });
      });
    });
  });
}

/** @param {Series} series */
function latency(series) {
  const describe = (/** @type {Figures} */ it) => `p50 ${duration(it.p50Ms)}, p95 ${duration(it.p95Ms)}`;
  const highest = Math.max(0.1, ...series.items.map((it) => it.p95Ms ?? 0));
  return frame(series, highest, duration, describe, { good: "p50", other: "p95" }, (x, y) => {
    const lines = { other: series.items.map((it) => it.p95Ms), good: series.items.map((it) => it.p50Ms) };
    return Object.entries(lines).map(([name, values]) => {
      // A step with no requests is a gap, and a lone value is a short dash.
      const isGap = (/** @type {number} */ at) => (values[at] ?? null) === null;
      const steps = values.map((value, at) => {
        const dash = isGap(at - 1) && isGap(at + 1) ? "m-3,0h6" : "";
        return value === null ? "" : `${isGap(at - 1) ? "M" : "L"}${x(at)},${y(value)}${dash}`;
      });
      return svg("path", { class: `line ${name}`, d: steps.join("") });
    });
  });
}

/**
 * @param {Series} series
 * @param {number} highest
 * @param {(value: number) => string} label
 * @param {(figures: Figures) => string} describe
 * @param {Record<string, string>} legend By class.
 * @param {(x: Scale, y: Scale) => Child} draw
 */
function frame({ step, items }, highest, label, describe, legend, draw) {
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  const gap = [1, 2, 5, 10].map((factor) => factor * power).find((gap) => gap * 4 >= highest) ?? highest;
  const levels = Array.from({ length: Math.ceil(highest / gap) + 1 }, (_, at) => at * gap);
  const slot = (WIDTH - LEFT) / items.length;
  const x = (/** @type {number} */ at) => LEFT + (at + 0.5) * slot;
  const y = (/** @type {number} */ value) => HEIGHT - BOTTOM - (value / Math.max(...levels)) * (HEIGHT - TOP - BOTTOM);

  const grid = levels.map((level) => [
    svg("line", { x1: LEFT, x2: WIDTH, y1: y(level), y2: y(level) }),
    svg("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, label(level)),
  ]);
  const [every, withDay] = [Math.ceil(items.length / 5), step * items.length > 86_400];
  const times = items.map(
    (it, at) =>
      at % every === Math.floor(every / 2) &&
      svg("text", { x: x(at), y: HEIGHT - 4, "text-anchor": "middle" }, tick(it.time, withDay)),
  );
  const hints = items.map((it, at) => {
    const hint = svg("title", {}, `${tick(it.time, withDay)}: ${describe(it)}`);
    return svg("rect", { class: "hint", x: x(at) - slot / 2, y: TOP, width: slot, height: y(0) - TOP }, hint);
  });
  const latest = items.at(-1);
  const picture = {
    class: "chart",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    role: "img",
    "aria-label": latest && `Latest: ${describe(latest)}`,
  };
  const keys = Object.entries(legend).map(([name, text]) => h("span", { class: name }, text));
  return [h("div", { class: "legend" }, keys), svg("svg", picture, grid, times, draw(x, y), hints)];
}
