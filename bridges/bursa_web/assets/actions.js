// What a user can do to a live order or a position: amend, cancel, close and protect.

import { changeOrders, notify, placeOrder } from "./activity.js";
import { ask, confirm } from "./dialog.js";
import { NumberField } from "./fields.js";
import { grouped } from "./figures.js";
import { formatPrice, seriesOf } from "./market.js";
import { describe, doubtsAbout, triggerOf } from "./orders.js";
import { session } from "./session.js";

// Closing stops if one of its orders takes this long, so that none is sent much later.
const CLOSE_STEP_MS = 3000;
// Each order that protects a position waits in the exchange, so there cannot be very many.
const MAX_PROTECTING_ORDERS = 20;

function field(id, label, name, series, value) {
  const made = new NumberField(id, label, name, () => seriesOf(series.symbol) ?? series);
  made.set(value);
  return made;
}

// Returns the order that would close a position, and its quantity in parts that are small enough.
function closingOrder({ symbol, account }) {
  const net = session.portfolio.holdings.find((each) => each.symbol === symbol && each.account === account)?.net ?? 0;
  const [qty, most] = [Math.abs(net), seriesOf(symbol).max_qty];
  const order = { symbol, account, side: net > 0 ? "sell" : "buy", qty, type: "market", reduce_only: true };
  const count = Math.ceil(qty / most);
  const note = count > 1 ? [`That takes ${grouped(count)} orders of up to ${grouped(most)} contracts.`] : [];
  return { order, most, count, note };
}

async function close(position) {
  const { order: terms, most, note } = closingOrder(position);
  const order = { ...terms, tif: "ioc" };
  if (!(await confirm("Close the position", "Close", [describe(order), ...note], doubtsAbout(order)))) return;
  for (let left = order.qty; left; left -= Math.min(left, most)) {
    const qty = Math.min(left, most);
    const entry = await Promise.race([placeOrder({ ...order, qty }), new Promise((resolve) => setTimeout(resolve, CLOSE_STEP_MS))]);
    if (!entry) return notify(`Closing ${order.symbol} has stopped, because the exchange did not answer in time.`);
    if (entry.filled < qty) return notify(`Closed only ${grouped(order.qty - left + entry.filled)} of ${grouped(order.qty)} ${order.symbol}.`);
  }
}

async function protect(position) {
  const { order, most, count, note } = closingOrder(position);
  if (count > MAX_PROTECTING_ORDERS) return notify(`This position would need ${grouped(count)} orders for each trigger. The page sends up to ${MAX_PROTECTING_ORDERS}.`);
  const series = seriesOf(order.symbol);
  const fields = { touch: field("take-profit", "Take-profit", "trigger", series, ""), stop: field("stop-loss", "Stop-loss", "trigger", series, "") };
  const orders = await ask(`Protect the position in ${order.symbol}`, "Send", () => {
    const given = Object.entries(fields).map(([name, each]) => [name, each.read(!each.isEmpty), each]).filter(([, , each]) => !each.isEmpty);
    if (!given.length || given.some(([, value]) => !value)) return { lines: [`Enter one trigger or both. The market price is ${series.last ?? series.mark}.`] };
    const result = given.map(([name, value]) => ({ ...order, tif: "open", [name]: value }));
    const lines = [...result.map(describe), ...note, "An order stays after the position has closed, until you cancel it or it is triggered."];
    return { result, lines, doubts: result.flatMap(doubtsAbout) };
  }, Object.values(fields));
  for (const each of orders ?? []) {
    for (let left = each.qty; left > 0; left -= most) placeOrder({ ...each, qty: Math.min(left, most) });
  }
}

async function amend({ symbol, order: id }) {
  const order = session.portfolio.orders.find((each) => each.symbol === symbol && each.order === id);
  const [series, trigger, filled] = [seriesOf(symbol), triggerOf(order), order.qty - order.left];
  const fields = { qty: field("new-qty", "New quantity", "quantity", series, order.qty) };
  if (order.price) fields.price = field("new-price", "New price", "price", series, formatPrice(symbol, order.price));
  if (trigger) fields[trigger] = field("new-trigger", "New trigger", "trigger", series, formatPrice(symbol, order[trigger]));
  const changes = await ask(`Amend order ${id}`, "Amend", () => {
    const values = Object.entries(fields).map(([name, each]) => [name, each.read()]);
    if (values.some(([, value]) => value === undefined)) return {};
    const changed = values.filter(([name, value]) => Number(value) !== Number(order[name]));
    const amended = { ...order, ...Object.fromEntries(changed) };
    const lines = [describe(amended), filled && `The quantity includes the ${grouped(filled)} that have filled.`].filter(Boolean);
    const cancels = amended.qty <= filled ? ["That quantity has already filled, so the order will be cancelled."] : [];
    return changed.length ? { result: Object.fromEntries(changed), lines, doubts: [...cancels, ...doubtsAbout(amended)] } : { lines };
  }, Object.values(fields));
  if (changes) changeOrders({ kind: "Amend", symbol, order: id, ...changes }, `Amending order ${id} in ${symbol}`);
}

export const ACTIONS = {
  close,
  protect,
  amend,
  cancel: ({ symbol, order }) => changeOrders({ kind: "Cancel", symbol, order }, `Cancelling order ${order} in ${symbol}`),
  cancelAll: () => changeOrders({ kind: "CancelAll" }, "Cancelling all orders"),
};
