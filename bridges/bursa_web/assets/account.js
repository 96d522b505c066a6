// The sidebar of the page: the login form, the user's positions, orders and fills, and the ranking.

import { $, cell, html, link, orPlaceholder, patch, small } from "./dom.js";
import { codeAsWords, direction, grouped, padded, signed } from "./figures.js";
import { logIn, logOut, sendRequest, session } from "./session.js";

const NOTIFICATION_MS = 4000;
const MAX_NOTIFICATIONS = 3;
let market = {};

const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const formatPrice = (symbol, price) => padded(price, market.overview?.find((row) => row.symbol === symbol)?.decimals);
const money = (amount) => html("span", { class: direction(signed(amount)) }, signed(amount));
const sideAndQty = ({ side }, qty) => html("span", { class: side === "buy" ? "up" : "down" }, `${capitalized(side)} ${grouped(qty)}`);
const accountLabel = ({ account }) => (session.accounts.length > 1 ? small(account) : null);

export function showAccount(latest) {
  market = latest;
  const { site } = market;
  const { saved, portfolio } = session;
  if (!site) return;
  document.body.classList.toggle("with-sidebar", site.trading || Boolean(site.ranking));
  document.body.dataset.login = session.state;
  $("login").hidden = $("to-login").hidden = !site.trading || Boolean(saved);
  $("guest").hidden = !site.guests;
  for (const button of $("login").querySelectorAll("button")) button.disabled = session.state === "logging-in";
  patch($("login-error"), session.error && capitalized(session.error));
  $("portfolio").hidden = $("to-portfolio").hidden = !saved;
  showRanking(site.ranking);
  if (!saved) return;
  patch($("user"), saved.user, saved.observe ? small(" watching") : null);
  $("reconnecting").hidden = session.state === "logged-in";
  patch($("profit"), portfolio ? money(portfolio.profit) : "–", small(` ${market.status.currency ?? ""}`));
  patch($("to-portfolio"), portfolio ? money(portfolio.profit) : saved.user);
  showPositions(portfolio?.holdings ?? []);
  showBalances(session.figures.Balance);
  showPositionFigures(session.figures.Position);
  showOrders(portfolio?.orders ?? [], portfolio?.order_count ?? 0);
  showFills(saved.fills);
}

// Returns a button that sends a request. The whole request is stored in the button, so that it
// stays correct when the rows move.
function requestButton(text, label, request) {
  if (session.saved.observe) return null;
  return html("button", { type: "button", class: "quiet", "aria-label": label, "data-request": JSON.stringify(request) }, text);
}

function showPositions(holdings) {
  patch($("positions"), orPlaceholder(holdings.map((holding) => {
    const { symbol, account, net } = holding;
    const side = net > 0 ? "sell" : "buy";
    const order = { kind: "NewOrder", symbol, account, side, qty: Math.abs(net), type: "market", tif: "ioc", reduce_only: true };
    return html("tr", {},
      cell("text", link(symbol), accountLabel(holding)),
      cell(null, `${net > 0 ? "Long" : "Short"} ${grouped(Math.abs(net))}`),
      cell(null, money(holding.unsettled)),
      cell("act", requestButton("Close", `Close ${symbol} at the market`, order)));
  }), 4, "No positions."));
}

const figureRow = (name, value) => html("tr", {}, cell("text flat", name), cell(null, value));

function showBalances(balances) {
  patch($("balances"), balances.filter((each) => each.equity).flatMap((each) => [
    session.accounts.length > 1 ? html("tr", {}, cell("text", html("b", {}, each.account)), cell(null, "")) : null,
    figureRow("Balance", grouped(each.balance)),
    figureRow("Equity", grouped(each.equity)),
    figureRow("Margin used", grouped(each.requirement)),
    each.maintenance ? figureRow("Maintenance margin", grouped(each.maintenance)) : null,
    figureRow("Margin available", each.available ? grouped(each.available) : "No limit"),
  ]));
}

function showPositionFigures(positions) {
  // A series in which the account only has orders has no figures yet.
  const traded = positions.filter((each) => each.net || Number(each.realized) || Number(each.fees));
  patch($("position-figures"), orPlaceholder(traded.flatMap((each) => [
    html("tr", {}, cell("text", link(each.symbol), accountLabel(each)), cell("flat", each.net ? "" : "Closed")),
    each.average ? figureRow("Average price", formatPrice(each.symbol, each.average)) : null,
    each.liquidation_price ? figureRow("Liquidation price", formatPrice(each.symbol, each.liquidation_price)) : null,
    figureRow("Unrealized", money(each.unrealized)),
    figureRow("Realized", money(each.realized)),
    figureRow("Fees", grouped(each.fees)),
    Number(each.funding) ? figureRow("Funding", money(each.funding)) : null,
  ]), 2, "Nothing traded."));
}

function showOrders(orders, total) {
  $("cancel-all").hidden = !total || session.saved.observe;
  patch($("order-count"), total > orders.length ? `latest ${orders.length} of ${grouped(total)}` : "");
  patch($("orders"), orPlaceholder(orders.toReversed().map((order) => {
    const { symbol } = order;
    const trigger = ["stop", "touch"].find((name) => order[name]);
    const notes = [trigger && `${trigger} ${formatPrice(symbol, order[trigger])}`, order.state === "suspended" && "suspended", order.label];
    return html("tr", {},
      cell("text", link(symbol), accountLabel(order), notes.filter(Boolean).map((note) => small(note))),
      cell(null, sideAndQty(order, order.left)),
      cell(null, order.price ? formatPrice(symbol, order.price) : "Market"),
      cell("act", requestButton("Cancel", `Cancel order ${order.order}`, { kind: "Cancel", symbol, order: order.order })));
  }), 4, "No orders."));
}

function showFills(fills) {
  const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: market.status.zone ?? "UTC" });
  patch($("fills"), orPlaceholder(fills.map((fill) => html("tr", {},
    cell("text", link(fill.symbol), fill.order ? null : small(fill.liquidity)), cell(null, sideAndQty(fill, fill.qty)),
    cell(null, formatPrice(fill.symbol, fill.price)), cell("flat", clock.format(new Date(fill.time))))), 4, "None since you logged in."));
}

function showRanking(rows) {
  $("contest").hidden = !rows;
  patch($("ranking"), (rows ?? []).map(({ place, account, profit }) =>
    html("tr", { class: session.accounts.includes(account) ? "me" : null },
      cell("text flat", place), cell("text", account), cell(null, money(profit)))));
}

function notify(text, className = "flat") {
  const line = html("p", { class: className }, html("span", {}, text));
  $("notifications").append(line);
  if ($("notifications").children.length > MAX_NOTIFICATIONS) $("notifications").firstChild.remove();
  setTimeout(() => line.remove(), NOTIFICATION_MS);
}

// The order ticket appears only on the page of a series, so a login opens the busiest series.
session.onLogin = () => {
  const busiest = market.overview?.toSorted((one, other) => other.volume - one.volume)[0];
  if (!location.hash && busiest) location.hash = encodeURIComponent(busiest.symbol);
  scrollTo(0, 0);
};

session.onReport = (report) => {
  const { kind, symbol, qty, side } = report;
  const trade = () => `${grouped(qty)} ${symbol} at ${formatPrice(symbol, report.price)}`;
  if (session.saved.observe) return;
  if ((kind === "Filled" && !report.spread) || kind === "SpreadFilled") notify(`${side === "buy" ? "Bought" : "Sold"} ${trade()}${report.order ? "" : ` (${report.liquidity})`}`, side === "buy" ? "up" : "down");
  if (kind === "Busted") notify(`The operator annulled your trade of ${trade()}`);
  if (kind === "Cancelled" && !report.id && report.cause !== "cancel_all") notify(`${grouped(qty)} ${symbol} cancelled: ${codeAsWords(report.cause)}`);
  if (kind === "Suspended" && !report.id) notify(`An order in ${symbol} was suspended: ${codeAsWords(report.cause)}`);
  if (kind === "FundingPayment") notify(`Funding in ${symbol}: ${signed(report.amount)}`);
  if (kind === "Liquidation") notify(`${report.account} is being liquidated: its equity is below ${grouped(report.maintenance)}`, "down");
  if (kind === "InsurancePayment") notify(`The insurance fund paid ${grouped(report.amount)} to ${report.account}`);
  if (kind === "MarginCall") notify(`Margin call: ${report.account} needs ${grouped(report.amount)} more`, "down");
};

// The rows may move between the press and the release of a click. A click counts only if both
// happen on the same request.
let pressed = null;
$("portfolio").onpointerdown = ({ target }) => { pressed = target.dataset.request; };
$("portfolio").onclick = async ({ target, detail }) => {
  const { request } = target.dataset;
  if (!request || (detail && request !== pressed) || detail > 1) return;
  const answer = await sendRequest(JSON.parse(request));
  if (answer.text) notify(capitalized(answer.text), "down");
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  const { user, password, observe } = event.target.elements;
  logIn({ user: user.value.trim(), password: password.value, observe: observe.checked });
  password.value = "";
};
$("guest").querySelector("button").onclick = () => logIn({ guest: true });
$("log-out").onclick = logOut;
$("to-login").onclick = () => $("login").scrollIntoView({ behavior: "smooth", block: "center" });
$("to-portfolio").onclick = () => $("portfolio").scrollIntoView({ behavior: "smooth" });
