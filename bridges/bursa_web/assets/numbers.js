// Reads quantities and prices as people type them, with either a point or a comma as the decimal
// mark. Each reader returns { value }, or else { problem, choices }. `choices` are values that the
// user may have meant.

import { grouped, isOnTick, nextTick, padded } from "./figures.js";

// Returns each number that a text could mean, in plain form. "105,000" could mean 105000 or 105.
function readings(text) {
  const [, sign, digits] = text.normalize("NFKC").trim().match(/^([-+−]?)\s*(.*)$/s);
  const found = [[",", "."], [".", ","]].flatMap(([group, point]) => {
    const separator = `[${group} '’]`;
    const match = digits.match(`^(\\d{0,20}|[1-9]\\d{0,2}(?:${separator}\\d{3})+|[1-9]\\d?(?:,\\d\\d)+,\\d{3})(?:[${point}](\\d{0,20}))?$`);
    if (!match || !(match[1] || match[2])) return [];
    const fraction = (match[2] ?? "").replace(/0+$/, "");
    const number = BigInt(match[1].replace(/\D/g, "")) + (fraction && `.${fraction}`);
    return [(sign && sign !== "+" && number !== "0" ? "-" : "") + number];
  });
  return [...new Set(found)];
}

export function readQuantity(text, most) {
  const all = readings(text);
  const valid = all.filter((each) => /^[1-9]\d*$/.test(each) && Number(each) <= most);
  if (!valid.length) return { problem: `The quantity must be a whole number from 1 to ${grouped(most)}.`, choices: [] };
  return all.length > 1 ? { problem: "Which quantity do you mean?", choices: valid } : { value: Number(valid[0]) };
}

// `name` is what to call the price, and `series` is its row of the overview.
export function readPrice(text, name, series) {
  let all = readings(text).filter((each) => series.legs || Number(each) > 0);
  if (!all.length) return { problem: text.trim() ? `The ${name} must be a ${series.legs ? "" : "positive "}number.` : `Enter a ${name}.`, choices: [] };
  // Two readings differ by a factor of 1,000, so at most one of them can be near the market.
  const usual = Number(series.mark ?? series.last ?? series.reference);
  const near = all.filter((each) => (series.legs ? each === all[0] && text.includes(".") : each > usual / 2 && each < usual * 2));
  if (near.length) all = near;
  const [price] = all;
  if (all.length > 1) return { problem: `Which ${name} do you mean?`, choices: all };
  if (isOnTick(price, series)) return { value: padded(price, series.decimals) };
  const choices = [-1, 1].map((sign) => nextTick(price, sign, series)).filter((each) => series.legs || Number(each) > 0);
  return { problem: `${price} is between two ticks. The nearest valid ${name} is:`, choices };
}
