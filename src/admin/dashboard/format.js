// Formats numbers and times.

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} number */
export function count(number) {
  return number < 100_000 ? number.toLocaleString("en") : COMPACT.format(number);
}

/** @param {number} number */
export function compact(number) {
  return COMPACT.format(number);
}

/** @param {number | null} milliseconds */
export function duration(milliseconds) {
  if (milliseconds === null) return "–";
  const [value, unit] = milliseconds < 1000 ? [milliseconds, "ms"] : [milliseconds / 1000, "s"];
  return `${Number(value.toPrecision(value < 100 ? 2 : 3))} ${unit}`;
}

/**
 * @param {number} part
 * @param {number} whole
 */
export function share(part, whole) {
  const percent = whole ? (100 * part) / whole : 0;
  return percent > 0 && percent < 0.01 ? "< 0.01 %" : `${Number(percent.toFixed(percent < 1 ? 2 : 1))} %`;
}

/** @param {number | string} time */
export function moment(time) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? undefined : "medium";
  return date.toLocaleString(undefined, { dateStyle: day, timeStyle: "medium", hourCycle: "h23" });
}

/**
 * @param {number} time
 * @param {boolean} withDay
 */
export function tick(time, withDay) {
  const day = withDay ? /** @type {const} */ ({ month: "short", day: "numeric" }) : {};
  return new Date(time).toLocaleString(undefined, { ...day, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
