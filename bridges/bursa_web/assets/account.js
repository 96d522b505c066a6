// The user's part of the page: the login form, the account's money, its records, and the ranking.

import { ACTIONS } from "./actions.js";
import { showActivity } from "./activity.js";
import { confirm } from "./dialog.js";
import { $, actionButton, cell, html, onAction, orPlaceholder, patch, small } from "./dom.js";
import { capitalized, exact, grouped, toMoney } from "./figures.js";
import { HISTORY_ACTIONS, historyTable } from "./history.js";
import { market } from "./market.js";
import { money, refreshMoney } from "./money.js";
import { gain, ordersTable, positionsTable, UNKNOWN } from "./portfolio.js";
import { logIn, logOut, session, tradeHere } from "./session.js";

const MAX_BALANCES = 50;
const TABS = { positions: "Positions", live: "Orders", fills: "Fills", orders: "Order history", payments: "Payments", statements: "Statements" };
let tab = "positions";

export function showAccount() {
  const { site } = market;
  const { saved, portfolio } = session;
  if (!site) return;
  document.body.classList.toggle("with-sidebar", site.trading || Boolean(site.ranking));
  document.body.dataset.login = session.state;
  $("login").hidden = $("to-login").hidden = !site.trading || Boolean(saved);
  $("guest").hidden = !site.guests;
  for (const button of $("login").querySelectorAll("button")) button.disabled = session.state === "logging-in";
  patch($("login-error"), capitalized(session.error));
  $("portfolio").hidden = $("to-portfolio").hidden = $("records").hidden = !saved;
  $("reconnecting").hidden = session.state !== "reconnecting" || (!portfolio && !session.error && market.state === "live");
  patch($("reconnecting"), `${capitalized(session.error || "reconnecting to the exchange")}. Your account's figures may be out of date.`);
  refreshMoney(market.series?.symbol ?? "");
  showRanking(site.ranking);
  showActivity();
  if (!saved) return;
  patch($("user"), saved.user, saved.isGuest ? small(" guest") : null);
  $("observing").hidden = !session.isObserver;
  patch($("observing").firstChild, session.isReplaced ? "Another tab or program trades for this user, so this tab only watches." : "This tab only watches.");
  // This comes from the same answer as the equity, so that the two always agree.
  const profit = money.balances && toMoney(money.balances.reduce((sum, each) => sum + exact(each.profit ?? 0) + exact(each.open_profit ?? 0), 0n));
  patch($("profit"), gain(profit) ?? "–", small(` ${market.status.currency}`));
  patch($("to-portfolio"), gain(profit) ?? saved.user);
  showBalances(money.balances ?? []);
  showRecords();
}

function showBalances(balances) {
  const row = (name, value) => html("tr", {}, cell("text flat", name), cell(null, value));
  const isChosen = ({ account }) => account === session.saved.account;
  const listed = balances.toSorted((one, other) => isChosen(other) - isChosen(one)).slice(0, MAX_BALANCES);
  patch($("balances"), orPlaceholder(listed.flatMap((each) => [
    balances.length > 1 ? row(html("b", {}, each.account), "") : null,
    row("Balance", grouped(each.balance)),
    row("Equity", grouped(each.equity ?? "–")),
    row("Margin used", grouped(each.requirement)),
    each.maintenance ? row("Maintenance margin", grouped(each.maintenance)) : null,
    row("Margin available", each.available ? grouped(each.available) : "No limit"),
  ]), 2, UNKNOWN));
}

function showRecords() {
  const counts = { positions: session.portfolio?.holdings.length, live: session.portfolio?.order_count };
  patch($("tabs"), Object.entries(TABS).map(([name, text]) =>
    html("button", { type: "button", value: name, "aria-pressed": name === tab }, counts[name] ? `${text} (${grouped(counts[name])})` : text)));
  const cancelAll = tab === "live" && counts.live && session.canTrade ? actionButton("Cancel all", null, { do: "cancelAll" }) : null;
  patch($("tab-action"), tab in counts ? cancelAll : actionButton("Download CSV", null, { do: "download" }));
  patch($("tab-content"), tab === "positions" ? positionsTable() : tab === "live" ? ordersTable() : historyTable(tab));
}

function showRanking(rows) {
  $("contest").hidden = !rows;
  patch($("ranking"), (rows ?? []).map(({ place, account, profit }) =>
    html("tr", { class: money.balances?.some((each) => each.account === account) ? "me" : null },
      cell("text flat", place), cell("text", account), cell(null, gain(profit)))));
}

// The order ticket appears only on the page of a series, so a login opens the busiest series.
session.onLogin = () => {
  const busiest = market.overview?.toSorted((one, other) => other.volume - one.volume)[0];
  if (!location.hash && busiest) location.hash = encodeURIComponent(busiest.symbol);
  scrollTo(0, 0);
};

onAction($("records"), (action) => ({ ...ACTIONS, ...HISTORY_ACTIONS })[action.do](action));
$("tabs").onclick = ({ target }) => {
  tab = target.value ?? tab;
  $("tab-content").scrollTop = 0;
  showRecords();
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  const { user, password, observe } = event.target.elements;
  logIn({ user: user.value.trim(), password: password.value, observe: observe.checked });
  password.value = "";
};
$("guest").querySelector("button").onclick = () => logIn({ guest: true });
$("observing").querySelector("button").onclick = tradeHere;
$("log-out").onclick = async () => {
  const warning = "A guest cannot come back to this account. Its orders, positions and money will be given up.";
  if (!session.saved.isGuest || (await confirm("Log out", "Log out", [warning]))) logOut();
};
$("to-login").onclick = () => $("login").scrollIntoView({ behavior: "smooth", block: "center" });
$("to-portfolio").onclick = () => $("records").scrollIntoView({ behavior: "smooth" });
