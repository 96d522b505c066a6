// The user's earlier orders, fills, payments and statements, as tables and as CSV files. They come
// from the exchange in pages, newest first.

import { isOwnLabel, notify } from "./activity.js";
import { actionButton, html, table } from "./dom.js";
import { capitalized, codeAsWords, grouped } from "./figures.js";
import { formatPrice, formatTime } from "./market.js";
import { accountColumn, gain, SERIES, sideAndQty, UNKNOWN } from "./portfolio.js";
import { sendRequest, session } from "./session.js";

const PAGE = 50;
const MAX_SHOWN = 500;
const DOWNLOAD_PAGE = 500;
const MAX_DOWNLOADED = 200_000;
// Requests are this far apart, so that they leave most of the connection's rate limit for orders.
const PAUSE_MS = 250;
const RELOAD_MS = 1000;
const PAYMENTS = { Variation: "Variation margin", FundingPayment: "Funding", InsurancePayment: "Insurance", AccountReset: "Reset" };

const TIME = ["Time", ({ time }) => formatTime(time), "text time"];
const PRICE = ["Price", ({ symbol, price }) => formatPrice(symbol, price)];
const QUANTITY = ["Quantity", ({ side, qty }) => qty && (side ? sideAndQty(side, qty) : grouped(qty))];
const amount = (heading, name) => [heading, (row) => row[name] && grouped(row[name])];
const orderOf = (row) => row.order ?? row.id;

function details({ text, cause, stop, touch, label }) {
  const parts = [text, cause && codeAsWords(cause), (stop ?? touch) && `trigger ${stop ?? touch}`, label && !isOwnLabel(label) && label];
  return parts.filter(Boolean).join(", ");
}

// For each topic: the table's columns, the CSV file's columns, and whether a new report belongs to it.
const TOPICS = {
  orders: {
    columns: [SERIES, TIME, ["Order", orderOf], ["Event", ({ kind }) => kind.replace("SpreadFilled", "Spread filled"), "text"], QUANTITY, PRICE, ["Details", details, "text prose long"]],
    fields: "time kind account user symbol order side qty price stop touch type tif reduce_only left trade fee cause reason text label",
    has: ({ user }) => user !== undefined,
  },
  fills: {
    columns: [SERIES, TIME, ["Trade", ({ trade }) => trade], QUANTITY, PRICE, amount("Fee", "fee"), ["Role", (row) => (row.busted ? "Annulled" : capitalized(row.liquidity ?? "")), "text"]],
    fields: "time trade account user symbol order side qty price fee liquidity spread busted label",
    has: ({ trade }) => trade !== undefined,
  },
  payments: {
    columns: [SERIES, TIME, ["Kind", ({ kind }) => PAYMENTS[kind], "text"], ["Position", ({ net }) => net], PRICE, ["Amount", (row) => gain(row.amount)]],
    fields: "time kind account symbol date net price rate amount",
    has: ({ kind }) => kind in PAYMENTS,
  },
  statements: {
    columns: [
      ["Day", ({ date }) => date, "text title"], amount("Collateral", "collateral"), ["Variation", (row) => gain(row.variation)], amount("Fees", "fees"),
      ["Funding", (row) => gain(row.funding)], amount("Liquidation fees", "liquidation_fees"), amount("Insurance", "insurance"),
      amount("Balance", "balance"), amount("Margin", "requirement"),
    ],
    fields: "date time account collateral variation fees funding liquidation_fees insurance balance requirement",
    has: ({ kind }) => kind === "Statement",
  },
};

// The rows of the topic that is shown. `before` is the cursor of the next page, or null at the end.
let shown = {};
// The server takes one request at a time.
let queue = Promise.resolve();

// Adds at least `count` reports to `list` unless it ends first. Returns an error's text, or undefined.
async function load(list, count, limit) {
  for (const wanted = list.reports.length + count; list.before !== null && list.reports.length < wanted;) {
    const asking = queue.then(() => sendRequest({ kind: "History", topic: list.topic, before: list.before, limit }));
    queue = asking.then(() => new Promise((resolve) => setTimeout(resolve, PAUSE_MS)));
    const { reports, before, text } = await asking;
    if (text) return text;
    list.reports.push(...reports);
    list.before = before;
  }
}

// A bust comes before its fill here, and is shown as a mark on that fill.
function rowsOf({ reports }) {
  const key = ({ symbol, trade }) => `${symbol} ${trade}`;
  const busts = new Map(reports.filter(({ kind }) => kind === "Busted").map((each) => [key(each), each.time]));
  return reports.filter(({ kind }) => kind !== "Busted").map((row) => ({ ...row, order: orderOf(row), busted: busts.get(key(row)) }));
}

async function reload() {
  const current = Object.assign(shown, { isLoading: true, isOld: false });
  const list = { topic: current.topic, reports: [], before: "" };
  const count = Math.min(Math.max(PAGE, current.list?.reports.length ?? 0), MAX_SHOWN);
  current.error = await load(list, count, count);
  if (current.error) current.isOld = true;
  else current.list = list;
  session.onChange();
  setTimeout(() => {
    current.isLoading = false;
    session.onChange();
  }, RELOAD_MS);
}

export function historyTable(topic) {
  if (shown.topic !== topic || shown.token !== session.saved.token) shown = { topic, token: session.saved.token, isOld: true };
  if (shown.isOld && !shown.isLoading && session.state === "logged-in") reload();
  const { list, error } = shown;
  const note = (...children) => html("p", { class: "empty" }, ...children);
  if (!list) return note(error ? capitalized(error) : session.state === "logged-in" ? "Loading…" : UNKNOWN);
  const [first, ...others] = TOPICS[topic].columns;
  const more = list.reports.length < MAX_SHOWN ? actionButton("Show earlier", null, { do: "more" }) : "Download the file to see earlier rows.";
  return [
    table([first, ...accountColumn(), ...others], rowsOf(list), session.state === "logged-in" ? "Nothing in the last 10 trading days." : UNKNOWN),
    list.before === null ? null : note(more),
  ];
}

// A spreadsheet would run a text that starts like a formula, so such a text gets an apostrophe.
function csvCell(value) {
  const text = String(value ?? "").replace(/^(?!-[\d.]+$)(?=\s*[=+\-@]|[\t\r])/, "'");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

async function download() {
  const list = { topic: shown.topic, reports: [], before: "" };
  const error = await load(list, MAX_DOWNLOADED, DOWNLOAD_PAGE);
  if (error) return notify(`The download failed: ${error}.`);
  if (list.before !== null) notify(`The file has only the latest ${grouped(list.reports.length)} rows.`);
  const fields = TOPICS[list.topic].fields.split(" ");
  const lines = [fields, ...rowsOf(list).reverse().map((row) => fields.map((name) => csvCell(row[name])))];
  const href = URL.createObjectURL(new Blob(["\ufeff", lines.map((cells) => `${cells.join(",")}\r\n`).join("")], { type: "text/csv" }));
  html("a", { href, download: `${list.topic}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function showEarlier() {
  const { list } = shown;
  if (list.isExtending) return;
  list.isExtending = true;
  const error = await load(list, PAGE, PAGE);
  list.isExtending = false;
  if (error) notify(`Earlier rows could not be loaded: ${error}.`);
  session.onChange();
}

export const HISTORY_ACTIONS = { download, more: showEarlier };

session.listeners.push((message) => {
  if (message.kind === "Synced" || (message.time && message.bookmark && TOPICS[shown.topic]?.has(message))) shown.isOld = true;
});
