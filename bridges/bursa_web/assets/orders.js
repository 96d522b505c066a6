// Describes an order in words, questions a doubtful one, and works out what one would cost.

import { exact, grouped, times, toMargin, toMoney } from "./figures.js";
import { formatPrice, seriesOf } from "./market.js";
import { money } from "./money.js";

// A price is questioned if it is this far from the market, as a fraction. One that could trade at
// once, at a loss, is questioned sooner.
const FAR_THROUGH = 0.02;
const FAR_AWAY = 0.1;
const TIMES_IN_FORCE = { open: "good till cancelled", ioc: "immediate or cancel", fok: "fill or kill" };

const signOf = ({ side }) => (side === "buy" ? 1 : -1);
export const triggerOf = (order) => ["stop", "touch"].find((name) => order[name]);
const risesToTrigger = (order) => (order.side === "buy") === (triggerOf(order) === "stop");

export function triggerText(order) {
  const trigger = order[triggerOf(order)];
  return trigger ? `if the price ${risesToTrigger(order) ? "rises" : "falls"} to ${formatPrice(order.symbol, trigger)}` : null;
}

export const conditionsOf = (order) =>
  [order.tif === "gtd" ? `good till ${order.until}` : TIMES_IN_FORCE[order.tif], order.reduce_only && "reduce only"].filter(Boolean);

// Returns all of an order's terms but its side.
export function termsOf(order) {
  const { qty, symbol, price, account } = order;
  const head = [grouped(qty), symbol, "at", price ? formatPrice(symbol, price) : "market", triggerText(order)].filter(Boolean).join(" ");
  return [head, ...conditionsOf(order), `account ${account}`].join(", ");
}

export const describe = (order) => `${order.side === "buy" ? "Buy" : "Sell"} ${termsOf(order)}`;

// Returns the price at which an order would probably trade, or undefined.
function likelyPrice(order, series) {
  const side = order.side === "buy" ? "ask" : "bid";
  return order.price ?? order[triggerOf(order)] ?? series[side] ?? series[`implied_${side}`]?.price;
}

// Returns a sentence for each reason to ask the user before the order is sent.
export function doubtsAbout(order) {
  const series = seriesOf(order.symbol);
  const current = series?.mark ?? series?.last ?? series?.reference;
  if (!current) return [];
  // A spread's price may be zero, so distances are measured against its near leg's price.
  const scale = Number(series.legs ? seriesOf(series.legs[0]).mark : current);
  const far = (name, price, other, base) =>
    `The ${name} ${price} is ${((Math.abs(price - base) / scale) * 100).toFixed(1)}% ${price - base > 0 ? "above" : "below"} the ${other} ${base}.`;
  const trigger = order[triggerOf(order)];
  const [price, base, last] = [likelyPrice(order, series), trigger ?? current, series.last ?? current];
  const through = (signOf(order) * (price - base)) / scale;
  return [
    trigger && Math.abs(trigger - current) / scale > FAR_AWAY && far("trigger", trigger, "market price", current),
    trigger && (trigger - last) * (risesToTrigger(order) ? 1 : -1) <= 0 && `The price, ${last}, is already at or past the trigger, so the next trade may set the order off.`,
    (through > FAR_THROUGH || through < -FAR_AWAY) && far(order.price ? "price" : "best price in the book", price, trigger ? "trigger" : "market price", base),
  ].filter(Boolean);
}

// Returns an order's value, its fee if it trades at once, the margin that it adds, and the largest
// quantity whose margin the account has. Each is undefined if it is unknown.
export function estimate(order, series) {
  const price = likelyPrice(order, series);
  const isOwn = (each) => each.account === order.account;
  const fees = money.symbol === order.symbol ? money.fees.filter(isOwn) : [];
  const feeAt = (each, at) => (each.taker_is_rate ? times(order.qty, each.taker, at, series.multiplier) : times(order.qty, each.taker));
  const legPrice = ({ symbol }) => (series.legs ? seriesOf(symbol)?.mark : price);
  const fee = fees.length && fees.every(legPrice) ? toMoney(fees.reduce((sum, each) => sum + feeAt(each, legPrice(each)), 0n)) : undefined;
  if (series.legs) return { fee };
  const value = price && toMoney(times(order.qty, price, series.multiplier));
  if (!money.positions || !series.margin || !series.mark) return { value, fee };
  // Margin covers the largest position that the live orders on one side could leave.
  const { net = 0, buys = 0, sells = 0 } = money.positions.find((each) => isOwn(each) && each.symbol === order.symbol) ?? {};
  const free = Math.max(net + buys, sells - net) - (order.side === "buy" ? net + buys : sells - net);
  const each = series.margin_is_rate ? times(series.margin, series.mark, series.multiplier) : exact(series.margin);
  const margin = toMargin(each * BigInt(order.reduce_only ? 0 : Math.max(order.qty - free, 0)));
  const available = money.balances.find(isOwn)?.available;
  return { value, fee, margin, most: available && each ? free + Math.max(Number(exact(available) / each), 0) : undefined };
}
