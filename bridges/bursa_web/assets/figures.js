// Prices arrive as text. They are read as integers only to be placed, or moved by a tick.

const PLACES = 4;

export function toUnits(price) {
  const [whole, fraction = ""] = price.split(".");
  return Number(whole + fraction.padEnd(PLACES, "0"));
}

export const smallest = (decimals) => 10 ** (PLACES - decimals);

export function toText(units, decimals) {
  const digits = String(Math.abs(units)).padStart(PLACES + 1, "0");
  const whole = (units < 0 ? "-" : "") + digits.slice(0, -PLACES);
  return decimals ? `${whole}.${digits.slice(-PLACES).slice(0, decimals)}` : whole;
}

export const isPrice = (text) => /^-?\d+(\.\d{1,4})?$/.test(text);

// The next price on a tick, upward for 1 and downward for -1. Each band is [its top, its tick].
export function step(price, way, { ticks, decimals }) {
  const units = toUnits(price) + way;
  const tick = toUnits(ticks.find(([top]) => top === null || units <= toUnits(top))[1]);
  return toText((way > 0 ? Math.ceil : Math.floor)(units / tick) * tick, decimals);
}

export function padded(price, decimals = 0) {
  const [whole, fraction = ""] = price.split(".");
  return fraction || decimals ? `${whole}.${fraction.padEnd(decimals, "0")}` : whole;
}

export const count = (number) => String(number).replace(/\B(?=(\d{3})+(\.|$))/g, "\u202f");
export const signed = (text) => (/^-|^[0.]+$/.test(text) ? "" : "+") + count(text);
export const direction = (change) => ({ "+": "up", "-": "down" })[change?.[0]] ?? "flat";
export const words = (code) => code.replaceAll("_", " ");
