// Calculates with prices and money, and formats them.
//
// They arrive as text and are shown as text. Arithmetic on them uses big integers, so it is exact.
// A Number is good enough only to compare two prices or to position one in a drawing.

// A product of a price, a multiplier and a rate has no more decimals than this.
const PLACES = 32;
const ONE = 10n ** BigInt(PLACES);
const CENT = ONE / 100n;

export function exact(number) {
  const [whole, fraction = ""] = String(number).split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0").slice(0, PLACES));
}

export const times = (...numbers) => numbers.map(exact).reduce((product, each) => (product * each) / ONE);

// Formats an exact number with this many decimals, and drops any further ones.
export function toText(value, decimals) {
  const digits = String(value < 0 ? -value : value).padStart(PLACES + 1, "0");
  const whole = (value < 0 ? "-" : "") + digits.slice(0, -PLACES);
  return decimals ? `${whole}.${digits.slice(-PLACES).slice(0, decimals)}` : whole;
}

// Money is rounded half away from zero, and margin is rounded up.
export const toMoney = (value) => toText(((value + (value < 0 ? -CENT : CENT) / 2n) / CENT) * CENT, 2);
export const toMargin = (value) => toText(value + CENT - 1n, 2);

// `ticks` lists the tick bands, each as [its highest price or null, its tick size].
const tickAt = (value, ticks) => exact(ticks.find(([top]) => top === null || value <= exact(top))[1]);
export const isOnTick = (price, { ticks }) => exact(price) % tickAt(exact(price), ticks) === 0n;

// Returns the next valid price above `price` if `sign` is 1, or below it if `sign` is -1.
export function nextTick(price, sign, { ticks, decimals }) {
  const value = exact(price) + BigInt(sign);
  const tick = tickAt(value, ticks);
  const excess = ((value % tick) + tick) % tick;
  return toText(value - excess + (sign > 0 && excess ? tick : 0n), decimals);
}

// Pads a price with zeros to at least this many decimals.
export function padded(price, decimals = 0) {
  const [whole, fraction = ""] = price.split(".");
  return fraction || decimals ? `${whole}.${fraction.padEnd(decimals, "0")}` : whole;
}

// Rounds an average price to two more decimals than the series' prices have.
export function roundedAverage(price, decimals) {
  const half = ONE / 10n ** BigInt(decimals + 2) / 2n;
  return padded(toText(exact(price) + (price < 0 ? -half : half), decimals + 2).replace(/0+$/, ""), decimals);
}

// Separates the thousands with narrow spaces.
export const grouped = (number) => String(number).replace(/(?<!\.\d*)\B(?=(\d{3})+(\.|$))/g, "\u202f");
export const signed = (text) => (/^-|^[0.]+$/.test(text) ? "" : "+") + grouped(text);
// Returns the CSS class that colours a signed change.
export const direction = (change) => (/[1-9]/.test(change) && { "+": "up", "-": "down" }[change[0]]) || "flat";
export const codeAsWords = (code) => code.replaceAll("_", " ");
export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);
