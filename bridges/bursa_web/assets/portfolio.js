// The tables of the user's positions and live orders.

import { isOwnLabel } from "./activity.js";
import { actionButton, html, link, small, table } from "./dom.js";
import { capitalized, direction, grouped, signed } from "./figures.js";
import { formatAverage, formatPrice, seriesOf } from "./market.js";
import { money } from "./money.js";
import { conditionsOf, triggerText } from "./orders.js";
import { session } from "./session.js";

export const UNKNOWN = "Not known until the exchange answers.";

export const gain = (amount) => amount && html("span", { class: direction(signed(amount)) }, signed(amount));
export const sideAndQty = (side, qty) => html("span", { class: side === "buy" ? "up" : "down" }, `${capitalized(side)} ${grouped(qty)}`);
export const SERIES = ["Series", ({ symbol }) => symbol && link(symbol), "text title"];
export const accountColumn = () => (money.balances?.length === 1 ? [] : [["Account", ({ account }) => account, "text"]]);

const orUnknown = (text) => (session.state === "logged-in" && session.portfolio ? text : UNKNOWN);
const buttonColumn = (buttons) => (session.canTrade ? [["", (item) => (seriesOf(item.symbol) ? buttons(item) : ""), "act"]] : []);
const priceColumn = (heading, name) => [heading, (item) => formatPrice(item.symbol, item[name])];

// The portfolio has each size at once, and the exchange's figures follow a moment later. Until they
// are for the same size, they are left out.
function positions() {
  const key = ({ account, symbol }) => `${symbol} ${account}`;
  const figures = new Map(money.positions?.map((each) => [key(each), each]));
  const open = (session.portfolio?.holdings ?? []).map((holding) => (figures.get(key(holding))?.net === holding.net ? figures.get(key(holding)) : holding));
  const held = new Set(open.map(key));
  return [...open, ...[...figures.values()].filter((each) => !each.net && !held.has(key(each)) && (Number(each.realized) || Number(each.fees)))];
}

export function positionsTable() {
  const rows = positions();
  const ifAny = (name, column) => (rows.some((row) => Number(row[name])) ? [column] : []);
  return table([
    SERIES,
    ...accountColumn(),
    ["Position", ({ net }) => (net ? html("span", { class: net > 0 ? "up" : "down" }, `${net > 0 ? "Long" : "Short"} ${grouped(Math.abs(net))}`) : "Closed")],
    ["Average", ({ symbol, average }) => formatAverage(symbol, average)],
    priceColumn("Mark", "mark"),
    ["Unrealized", (row) => gain(row.unrealized)],
    ["Realized", (row) => gain(row.realized)],
    ["Fees", (row) => row.fees && grouped(row.fees)],
    ...ifAny("funding", ["Funding", (row) => gain(row.funding)]),
    ...ifAny("liquidation_price", priceColumn("Liquidation", "liquidation_price")),
    ...buttonColumn(({ symbol, account, net }) => (net ? [
      actionButton("TP/SL", `Add a take-profit or stop-loss to ${symbol}`, { do: "protect", symbol, account }),
      actionButton("Close", `Close ${symbol}`, { do: "close", symbol, account }),
    ] : "")),
  ], rows, orUnknown("No positions."));
}

export function ordersTable() {
  const { orders = [], order_count: count = 0 } = session.portfolio ?? {};
  const terms = (order) => [order.state === "suspended" && "suspended", triggerText(order), ...conditionsOf(order)].filter(Boolean).join(", ") || "day";
  const rows = table([
    SERIES,
    ...accountColumn(),
    ["Order", ({ order, label }) => [String(order), label && !isOwnLabel(label) ? small(` ${label}`) : null], "text prose"],
    ["Left", ({ side, left }) => sideAndQty(side, left)],
    ["Filled", ({ qty, left }) => grouped(qty - left)],
    ["Price", ({ symbol, price }) => formatPrice(symbol, price) ?? "Market"],
    ["Terms", (order) => capitalized(terms(order)), "text prose long"],
    ...buttonColumn(({ symbol, order }) => [
      actionButton("Amend", `Amend order ${order}`, { do: "amend", symbol, order }),
      actionButton("Cancel", `Cancel order ${order}`, { do: "cancel", symbol, order }),
    ]),
  ], orders.toReversed(), orUnknown("No orders."));
  return [rows, count > orders.length ? html("p", { class: "empty" }, `These are the latest ${orders.length} of ${grouped(count)} orders.`) : null];
}
