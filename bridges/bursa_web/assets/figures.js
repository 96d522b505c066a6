// Parses and formats prices and other numbers.
//
// Prices arrive as text and are shown as text. They are converted to integer units only to compare
// them, to position them in a drawing, or to move them by a tick.

// The page counts every price in the units of the finer of the protocol's two scales, which are
// defined in bursa_protocol/units.py. No other file of the page knows them.
const PLACES = 8;
const STANDARD_PLACES = 4;

// Returns the pattern of a price that the user types for a product with this many decimals. It also
// allows a decimal comma, and spaces around the price.
export const pricePattern = (decimals) => String.raw`\s*-?\d+([.,]\d{1,${decimals > STANDARD_PLACES ? PLACES : STANDARD_PLACES}})?\s*`;

function toExactUnits(price) {
  const [whole, fraction = ""] = price.split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0"));
}

// A Number holds every price that the exchange allows, but not every result of a calculation.
export const toUnits = (price) => Number(toExactUnits(price));

// Returns the smallest step, in units, that a price with this many decimals can show.
export const smallestStep = (decimals) => 10 ** (PLACES - decimals);

export function toText(units, decimals) {
  const digits = String(units < 0 ? -units : units).padStart(PLACES + 1, "0");
  const whole = (units < 0 ? "-" : "") + digits.slice(0, -PLACES);
  return decimals ? `${whole}.${digits.slice(-PLACES).slice(0, decimals)}` : whole;
}

export const isPrice = (text) => new RegExp(String.raw`^-?\d+(\.\d{1,${PLACES}})?$`).test(text);

// Returns the next valid price above `price` if `sign` is 1, or below it if `sign` is -1.
// `ticks` lists the tick bands, each as [its highest price or null, its tick size].
export function nextTick(price, sign, { ticks, decimals }) {
  const units = toExactUnits(price) + BigInt(sign);
  const tick = toExactUnits(ticks.find(([top]) => top === null || units <= toExactUnits(top))[1]);
  const excess = ((units % tick) + tick) % tick;
  return toText(units - excess + (sign > 0 && excess ? tick : 0n), decimals);
}

// Pads a price with zeros to at least this many decimals.
export function padded(price, decimals = 0) {
  const [whole, fraction = ""] = price.split(".");
  return fraction || decimals ? `${whole}.${fraction.padEnd(decimals, "0")}` : whole;
}

// Separates the thousands with narrow spaces.
export const grouped = (number) => String(number).replace(/\B(?=(\d{3})+(\.|$))/g, "\u202f");
export const signed = (text) => (/^-|^[0.]+$/.test(text) ? "" : "+") + grouped(text);
// Returns the CSS class that colours a signed change.
export const direction = (change) => ({ "+": "up", "-": "down" })[change?.[0]] ?? "flat";
export const codeAsWords = (code) => code.replaceAll("_", " ");
