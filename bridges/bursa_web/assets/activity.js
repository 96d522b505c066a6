// Sends orders, and keeps a list of what became of each until the user clears it.
//
// An order is stored with a unique label before it is sent. The list is stored together with the
// bookmark of the reports, so after a reload or an outage, the replayed reports complete it. An
// order that no report has named by the end of the replay never reached the exchange.

import { $, html, patch } from "./dom.js";
import { capitalized, codeAsWords, grouped, signed } from "./figures.js";
import { formatAverage, formatPrice } from "./market.js";
import { describe } from "./orders.js";
import { save, sendRequest, session } from "./session.js";

const MAX_ENTRIES = 50;
const NOTIFICATION_MS = 4000;
const MAX_NOTIFICATIONS = 3;
const LABEL_PREFIX = "web-";
const CAUSES = { request: "at your request", cancel_all: "at your request", unfilled: "nothing more could trade at once", operator: "by the operator", expired: "its time ran out" };

// The function to call when an order has ended, by its label.
const waiting = new Map();

export const isOwnLabel = (label) => label.startsWith(LABEL_PREFIX);

// An entry has a `text`, and a `state`: "pending", "live", "done" or "failed". An order's entry also
// has its label, the quantity that is `filled`, their `average` price, and a `note`.
function add(entry) {
  const { activity } = session.saved;
  activity.unshift(entry);
  // The answer to a pending order has not been seen, so that entry is the last to go.
  if (activity.length > MAX_ENTRIES) activity.splice(activity.findLastIndex(({ state }) => state !== "pending"), 1);
  return entry;
}

function finish(entry, state, note) {
  Object.assign(entry, { state, note });
  waiting.get(entry.label)?.(entry);
  waiting.delete(entry.label);
}

export function notify(text, state = "failed") {
  if (!session.saved) return;
  add({ text, state, note: "" });
  toast(text, state === "failed" ? "down" : "flat");
  save();
}

function toast(text, className) {
  if (!session.isSynced || session.isObserver) return;
  const line = html("p", { class: className }, html("span", {}, text));
  $("notifications").append(line);
  if ($("notifications").children.length > MAX_NOTIFICATIONS) $("notifications").firstChild.remove();
  setTimeout(() => line.remove(), NOTIFICATION_MS);
}

// Sends an order, and returns a promise of its entry once it has ended. `marginHint` is added to a
// rejection for margin.
export function placeOrder(order, marginHint = "") {
  if (!session.saved) return Promise.resolve({ filled: 0 });
  const label = LABEL_PREFIX + Array.from(crypto.getRandomValues(new Uint32Array(2)), (each) => each.toString(36)).join("");
  const entry = add({ label, symbol: order.symbol, text: describe(order), state: "pending", filled: 0, note: "", marginHint });
  const ended = new Promise((resolve) => waiting.set(label, resolve));
  save();
  const refusal = Promise.resolve({ kind: "Error", text: "this tab cannot trade at the moment" });
  (session.canTrade ? sendRequest({ kind: "NewOrder", ...order, label }) : refusal).then(({ kind, text }) => {
    if (kind === "Error") finish(entry, "failed", `Not sent: ${text}.`);
    save();
  });
  return ended;
}

// Sends a request about live orders, and lists it unless it succeeds.
export async function changeOrders(request, description) {
  const { kind, text } = await sendRequest(request);
  if (text) notify(`${description}: ${text}.${kind === "Lost" ? " Look at your orders to see whether it took effect." : ""}`);
}

// Returns the entry of the order that a report is about. An order from elsewhere gets a new one.
function entryOf({ label, symbol, order }) {
  const matches = (entry) => (label && entry.label === label) || (order && entry.symbol === symbol && entry.order === order);
  return session.saved.activity.find(matches) ?? add({ symbol, order, text: `Order ${order} in ${symbol}`, state: "live", filled: 0, note: "" });
}

const pendingEntry = ({ label }) => session.saved.activity.find((entry) => entry.label === label && entry.state === "pending");
const causeOf = ({ cause }) => CAUSES[cause] ?? codeAsWords(cause);

function onFill(fill) {
  const text = `${fill.side === "buy" ? "Bought" : "Sold"} ${grouped(fill.qty)} ${fill.symbol} at ${formatPrice(fill.symbol, fill.price)}`;
  if (!fill.order) return notify(`${text} for account ${fill.account} (${fill.liquidity})`);
  const entry = Object.assign(entryOf(fill), { filled: fill.filled, average: fill.average });
  if (!fill.left) finish(entry, "done", "");
  toast(text, fill.side === "buy" ? "up" : "down");
}

const HANDLERS = {
  Accepted(report) {
    const note = report.stop || report.touch ? "Waiting for its trigger." : "Working.";
    Object.assign(pendingEntry(report) ?? {}, { state: "live", order: report.id, note });
  },
  Rejected(report) {
    const entry = pendingEntry(report);
    if (entry) finish(entry, "failed", `Rejected: ${report.text}. ${report.reason === "margin" ? entry.marginHint : ""}`);
  },
  Filled: (fill) => fill.spread || onFill(fill),
  SpreadFilled: onFill,
  Cancelled(report) {
    const entry = entryOf(report);
    const isAsked = ["request", "cancel_all"].includes(report.cause);
    const cause = report.cause === "unfilled" && !entry.filled ? "it could not trade at once" : causeOf(report);
    finish(entry, isAsked ? "done" : "failed", `Cancelled ${grouped(report.qty)}: ${cause}.`);
    if (!isAsked) toast(`Cancelled ${grouped(report.qty)} ${report.symbol}: ${cause}`, "flat");
  },
  Amended(report) {
    const trigger = report.stop ?? report.touch;
    const terms = `${grouped(report.qty)} at ${formatPrice(report.symbol, report.price) ?? "market"}`;
    entryOf(report).note = `Changed to ${terms}${trigger ? `, trigger ${formatPrice(report.symbol, trigger)}` : ""}.`;
  },
  Triggered: (report) => Object.assign(entryOf(report), { note: "Triggered, and working." }),
  Converted: (report) => Object.assign(entryOf(report), { note: `The rest is working at ${formatPrice(report.symbol, report.price)}.` }),
  Suspended: (report) => Object.assign(entryOf(report), { note: `Suspended: ${causeOf(report)}.` }),
  Resumed: (report) => Object.assign(entryOf(report), { note: "Working." }),
  Busted: ({ qty, symbol, price }) => notify(`The operator annulled your trade of ${grouped(qty)} ${symbol} at ${formatPrice(symbol, price)}`),
  FundingPayment: ({ symbol, amount }) => notify(`Funding in ${symbol}: ${signed(amount)}`, "done"),
  Liquidation: ({ account, maintenance }) => notify(`Account ${account} is being liquidated: its equity is below ${grouped(maintenance)}`),
  InsurancePayment: ({ account, amount }) => notify(`The insurance fund paid ${grouped(amount)} to ${account}`, "done"),
  MarginCall: ({ account, amount }) => notify(`Margin call: ${account} needs ${grouped(amount)} more`),
  AccountReset: ({ reset }) => notify(`The operator reset account ${reset}`, "done"),
  Synced() {
    // An observer cannot know whether the tab that trades is still sending an order.
    for (const entry of session.isObserver ? [] : session.saved.activity) {
      if (entry.state === "pending" && session.isReplayComplete) finish(entry, "failed", "Not executed: it never reached the exchange.");
      else if (["pending", "live"].includes(entry.state) && !session.isReplayComplete) finish(entry, "failed", "Unknown: look in the order history.");
    }
  },
};

function fateOf({ state, filled, average, symbol, note }) {
  if (state === "pending") return session.state === "logged-in" ? "Sent. No answer yet." : "Unknown: no answer has come. It may still be executed.";
  return [filled && `Filled ${grouped(filled)} at ${formatAverage(symbol, average)}.`, note].filter(Boolean).join(" ");
}

export function showActivity() {
  const entries = session.saved?.activity ?? [];
  const line = (entry) => [html("span", {}, capitalized(entry.text)), html("b", { class: entry.state }, fateOf(entry))];
  $("activity").hidden = !entries.length;
  patch($("entries"), entries.map((entry) => html("li", {}, line(entry))));
  patch($("outcome"), entries.length ? line(entries[0]) : []);
}

session.listeners.push((message) => HANDLERS[message.kind]?.(message));
$("clear-activity").onclick = () => {
  session.saved.activity = session.saved.activity.filter(({ state }) => state === "pending" || state === "live");
  save();
};
