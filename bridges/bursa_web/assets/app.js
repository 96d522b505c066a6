// The page's entry point. It follows the symbol in the URL, draws at most once for each frame of the
// screen, and warns the viewer when the figures may be out of date.

import { showAccount } from "./account.js";
import { applyTheme, showChart } from "./chart.js";
import { $, patch } from "./dom.js";
import { follow, market } from "./market.js";
import * as panels from "./panels.js";
import { resume, session } from "./session.js";
import { showTicket } from "./ticket.js";

// The label and the notice that each state shows.
const STATES = {
  connecting: ["Connecting", ""],
  live: ["Live", ""],
  waiting: ["Waiting", "Waiting for the exchange to start."],
  stale: ["Stale", "The exchange's feed has stopped. These figures may be out of date."],
  offline: ["Disconnected", "The web server is unreachable or full. These figures may be out of date. Retrying."],
};
const darkSystem = matchMedia("(prefers-color-scheme: dark)");

// The views that have changed since the last frame, or null if no frame has been asked for.
let undrawn = null;
let scrolledTo = "";

function requestDraw(changed = {}) {
  if (!undrawn) requestAnimationFrame(draw);
  undrawn = { ...undrawn, ...changed };
  const price = (market.state === "live" && market.series?.last) || "";
  document.title = market.symbol ? `${market.symbol} ${price} · Bursa` : "Bursa";
}

function draw() {
  const changed = undrawn;
  undrawn = null;
  const { state, status, symbol, series } = market;
  document.body.dataset.state = state;
  patch($("state"), STATES[state][0]);
  patch($("notice"), STATES[state][1]);
  if (!status) return;
  for (const name of ["date", "time", "place"]) patch($(name), status[name] ?? null);
  showAccount();
  showTicket();
  showPanelsOf(symbol, series, market.listing);
  if (changed.news) panels.showNews(changed.news);
  if (symbol) drawSeries(changed);
  else if (changed.overview || "symbol" in changed) panels.showOverview(market.overview);
  patch($("overview-note"), status.currency ? `In ${status.currency}. Change is from the previous settlement price.` : "");
}

// A symbol that is no longer listed keeps its chart and its lists.
function showPanelsOf(symbol, series, listing) {
  const isKnown = Boolean(series || listing);
  const visible = {
    overview: !symbol,
    detail: symbol,
    missing: series === null && market.state !== "waiting",
    panels: isKnown,
    summary: series,
    depth: series,
    trades: isKnown,
    history: isKnown && !symbol.includes("-"),
    funding: series?.next_funding,
    gaps: listing?.gaps.length,
  };
  for (const [id, isVisible] of Object.entries(visible)) $(id).hidden = !isVisible;
}

function drawSeries(changed) {
  const { symbol, series, listing, status } = market;
  if (changed.overview || changed.symbol) panels.showSymbolTabs(market.overview, symbol);
  if (scrolledTo !== symbol) $("others").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  scrolledTo = symbol;
  if (!series) panels.showUnlisted(symbol, listing);
  if (series && (changed.series || changed.listing)) panels.showSeries(series, status, listing);
  if (series) panels.showDepth(series, $("ticket").hidden ? null : session.portfolio?.orders ?? []);
  if (changed.tape || changed.status) panels.showTape(market.tape, status.today);
  if (changed.settlements) panels.showSettlements(market.settlements);
  if (changed.funding) panels.showFunding(market.funding);
  patch($("gaps"), (listing?.gaps ?? []).map(([start, end]) => `Trades from ${start} to ${end} could not be recorded.`));
  showChart(changed);
}

function navigate() {
  let symbol = location.hash.slice(1);
  try {
    symbol = decodeURIComponent(symbol);
  } catch {
    // The text is then shown as it stands.
  }
  scrollTo(0, 0);
  follow(symbol.slice(0, 32).toUpperCase(), market.minutes);
  // The ticket of the last symbol must not stay usable until the next frame.
  showTicket();
}

function showPeriod() {
  for (const button of $("periods").children) button.ariaPressed = button.value === market.minutes;
}

$("periods").onclick = ({ target }) => {
  if (target.value) follow(market.symbol, target.value);
  showPeriod();
};
$("rows").onclick = ({ target }) => {
  if (!target.closest("a")) target.closest("tr").querySelector("a")?.click();
};
$("theme").onclick = () => {
  const root = document.documentElement;
  root.dataset.theme = localStorage.theme = (root.dataset.theme ?? (darkSystem.matches ? "dark" : "light")) === "dark" ? "light" : "dark";
  applyTheme();
};
darkSystem.onchange = applyTheme;
// A key that is held down would click the focused button again and again.
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
addEventListener("hashchange", navigate);
if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
market.onChange = requestDraw;
session.onChange = () => requestDraw();
applyTheme();
showPeriod();
navigate();
resume();
