// The side of the page that is the user's: login, positions, orders, fills and the ranking.

import { $, cell, html, link, orNothing, patch, small } from "./dom.js";
import { count, direction, padded, signed, words } from "./figures.js";
import { ask, logIn, logOut, session } from "./session.js";

const NOTE_MS = 4000;
const MAX_NOTES = 3;
let market = {};

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const priceIn = (symbol, price) => padded(price, market.overview?.find((row) => row.symbol === symbol)?.decimals);
const money = (amount) => html("span", { class: direction(signed(amount)) }, signed(amount));
const sideOf = ({ side }, qty) => html("span", { class: side === "buy" ? "up" : "down" }, `${capital(side)} ${count(qty)}`);
const whose = ({ account }) => (session.accounts.length > 1 ? small(account) : null);

export function showAccount(latest) {
  market = latest;
  const { site } = market;
  const { saved, portfolio } = session;
  if (!site) return;
  document.body.classList.toggle("sided", site.trading || Boolean(site.ranking));
  document.body.dataset.login = session.state;
  $("login").hidden = $("to-login").hidden = !site.trading || Boolean(saved);
  $("guest").hidden = !site.guests;
  for (const button of $("login").querySelectorAll("button")) button.disabled = session.state === "joining";
  patch($("login-trouble"), session.trouble && capital(session.trouble));
  $("portfolio").hidden = $("to-portfolio").hidden = !saved;
  showRanking(site.ranking);
  if (!saved) return;
  patch($("user"), saved.user, saved.observe ? small(" watching") : null);
  $("away").hidden = session.state === "in";
  patch($("profit"), portfolio ? money(portfolio.profit) : "–", small(` ${market.status.currency ?? ""}`));
  patch($("to-portfolio"), portfolio ? money(portfolio.profit) : saved.user);
  showPositions(portfolio?.holdings ?? []);
  showOrders(portfolio?.orders ?? [], portfolio?.order_count ?? 0);
  showFills(saved.fills);
}

// The button bears its whole request, so that a row which moves takes it along.
function action(text, label, request) {
  if (session.saved.observe) return null;
  return html("button", { type: "button", class: "quiet", "aria-label": label, "data-request": JSON.stringify(request) }, text);
}

function showPositions(holdings) {
  patch($("positions"), orNothing(holdings.map((held) => {
    const { symbol, account, net } = held;
    const side = net > 0 ? "sell" : "buy";
    const order = { kind: "NewOrder", symbol, account, side, qty: Math.abs(net), type: "market", tif: "ioc", reduce_only: true };
    return html("tr", {},
      cell("text", link(symbol), whose(held)),
      cell(null, `${net > 0 ? "Long" : "Short"} ${count(Math.abs(net))}`),
      cell(null, money(held.unsettled)),
      cell("act", action("Close", `Close ${symbol} at the market`, order)));
  }), 4, "No positions."));
}

function showOrders(orders, total) {
  $("cancel-all").hidden = !total || session.saved.observe;
  patch($("order-count"), total > orders.length ? `latest ${orders.length} of ${count(total)}` : "");
  patch($("orders"), orNothing(orders.toReversed().map((order) => {
    const { symbol } = order;
    const trigger = ["stop", "touch"].find((name) => order[name]);
    const notes = [trigger && `${trigger} ${priceIn(symbol, order[trigger])}`, order.state === "suspended" && "suspended", order.label];
    return html("tr", {},
      cell("text", link(symbol), whose(order), notes.filter(Boolean).map((note) => small(note))),
      cell(null, sideOf(order, order.left)),
      cell(null, order.price ? priceIn(symbol, order.price) : "Market"),
      cell("act", action("Cancel", `Cancel order ${order.order}`, { kind: "Cancel", symbol, order: order.order })));
  }), 4, "No orders."));
}

function showFills(fills) {
  const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: market.status.zone ?? "UTC" });
  patch($("fills"), orNothing(fills.map((fill) => html("tr", {},
    cell("text", link(fill.symbol)), cell(null, sideOf(fill, fill.qty)),
    cell(null, priceIn(fill.symbol, fill.price)), cell("flat", clock.format(new Date(fill.time))))), 4, "None since you logged in."));
}

function showRanking(rows) {
  $("contest").hidden = !rows;
  patch($("ranking"), (rows ?? []).map(({ place, account, profit }) =>
    html("tr", { class: session.accounts.includes(account) ? "me" : null },
      cell("text flat", place), cell("text", account), cell(null, money(profit)))));
}

function note(text, kind = "flat") {
  const line = html("p", { class: kind }, html("span", {}, text));
  $("notes").append(line);
  if ($("notes").children.length > MAX_NOTES) $("notes").firstChild.remove();
  setTimeout(() => line.remove(), NOTE_MS);
}

// The ticket is on a series' page, so that is where a trader starts.
session.onLogin = () => {
  const busiest = market.overview?.toSorted((one, other) => other.volume - one.volume)[0];
  if (!location.hash && busiest) location.hash = encodeURIComponent(busiest.symbol);
  scrollTo(0, 0);
};

session.onReport = (report) => {
  const { kind, symbol, qty, side } = report;
  const trade = () => `${count(qty)} ${symbol} at ${priceIn(symbol, report.price)}`;
  if (session.saved.observe) return;
  if ((kind === "Filled" && !report.spread) || kind === "SpreadFilled") note(`${side === "buy" ? "Bought" : "Sold"} ${trade()}`, side === "buy" ? "up" : "down");
  if (kind === "Busted") note(`The operator annulled your trade of ${trade()}`);
  if (kind === "Cancelled" && !report.id && report.cause !== "cancel_all") note(`${count(qty)} ${symbol} cancelled: ${words(report.cause)}`);
  if (kind === "Suspended" && !report.id) note(`An order in ${symbol} was suspended: ${words(report.cause)}`);
  if (kind === "MarginCall") note(`Margin call: ${report.account} needs ${count(report.amount)} more`, "down");
};

// Rows may move between the press and the release. Only a click on what was pressed counts.
let pressed = null;
$("portfolio").onpointerdown = ({ target }) => { pressed = target.dataset.request; };
$("portfolio").onclick = async ({ target, detail }) => {
  const { request } = target.dataset;
  if (!request || (detail && request !== pressed) || detail > 1) return;
  const answer = await ask(JSON.parse(request));
  if (answer.text) note(capital(answer.text), "down");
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
