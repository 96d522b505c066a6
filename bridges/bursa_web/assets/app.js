// Keeps one stream open for what the address asks to see, and says when it cannot be trusted.

import { showAccount } from "./account.js";
import { drawChart } from "./chart.js";
import { $, patch } from "./dom.js";
import { showDepth, showOthers, showOverview, showSeries, showSettlements, showTape } from "./panels.js";
import { resume, session } from "./session.js";
import { showTicket } from "./ticket.js";

const RETRY_MS = 1000;
// The server sends something every second.
const SILENCE_MS = 5000;
const STATES = {
  connecting: ["Connecting", ""],
  live: ["Live", ""],
  waiting: ["Waiting", "Waiting for the exchange to start."],
  stale: ["Stale", "The exchange's feed has stopped. These figures may be out of date."],
  offline: ["Disconnected", "The web server is unreachable or full. These figures may be out of date. Retrying."],
};

let symbol = "";
let minutes = "5";
let market = {};
let pointerX = null;
let stream = null;
let timer = 0;

function setState(state) {
  document.body.dataset.state = state;
  patch($("state"), STATES[state][0]);
  patch($("notice"), STATES[state][1]);
}

function hangUp() {
  clearTimeout(timer);
  stream?.close();
}

function connect() {
  hangUp();
  stream = new EventSource(`events?${new URLSearchParams({ symbol, minutes })}`);
  timer = setTimeout(retry, SILENCE_MS);
  stream.onerror = retry;
  stream.onmessage = (event) => {
    clearTimeout(timer);
    timer = setTimeout(retry, SILENCE_MS);
    show(JSON.parse(event.data));
  };
}

function retry() {
  hangUp();
  setState("offline");
  timer = setTimeout(connect, RETRY_MS);
}

// Each event holds only the parts that have changed.
function show(news) {
  const isFirst = !market.status;
  Object.assign(market, news);
  const { status, series } = market;
  setState(status.state);
  patch($("date"), status.date);
  patch($("time"), status.time);
  patch($("place"), status.place ?? null);
  $("overview").hidden = Boolean(symbol);
  $("detail").hidden = !symbol;
  document.title = symbol ? `${symbol} ${series?.last ?? ""} · Bursa` : "Bursa";
  showTrading();
  if (!symbol) {
    if (news.overview) showOverview(news.overview);
    return;
  }
  $("panels").hidden = !series;
  $("missing").hidden = Boolean(series) || status.state === "waiting";
  patch($("missing"), `${symbol} is not listed.`);
  if (news.overview) showOthers(news.overview, symbol);
  if (isFirst) $("others").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  if (news.series) showSeries(series);
  if (news.tape) showTape(news.tape);
  if (news.settlements) showSettlements(news.settlements);
  if (news.series || news.chart) redraw();
}

function showTrading() {
  if (!market.status) return;
  showAccount(market);
  showTicket(market.series ?? null);
  if (market.series) showDepth(market.series, $("ticket").hidden ? null : session.portfolio?.orders ?? []);
}

function redraw() {
  if (market.series) drawChart(market.chart, market.series, pointerX);
}

function navigate() {
  try {
    symbol = decodeURIComponent(location.hash.slice(1));
  } catch {
    symbol = location.hash.slice(1);
  }
  symbol = symbol.slice(0, 32).toUpperCase();
  market = {};
  showTicket(null);
  scrollTo(0, 0);
  connect();
}

function choosePeriod(value) {
  minutes = value;
  for (const button of $("periods").children) button.ariaPressed = button.value === value;
}

function point(x) {
  pointerX = x;
  redraw();
}

$("periods").onclick = ({ target }) => {
  if (!target.value) return;
  choosePeriod(target.value);
  connect();
};
$("rows").onclick = ({ target }) => {
  if (!target.closest("a")) target.closest("tr").querySelector("a")?.click();
};
$("plot").onpointermove = (event) => point(event.clientX - $("plot").getBoundingClientRect().left);
$("plot").onpointerleave = () => point(null);
$("theme").onclick = () => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.dataset.theme = localStorage.theme = (root.dataset.theme ?? system) === "dark" ? "light" : "dark";
};
// A browser allows a site only six connections, so a tab that nobody sees gives up its own.
document.onvisibilitychange = () => {
  if (!document.hidden) return connect();
  hangUp();
  setState("connecting");
  document.title = symbol ? `${symbol} · Bursa` : "Bursa";
};
addEventListener("hashchange", navigate);
new ResizeObserver(redraw).observe($("plot"));
choosePeriod(minutes);
navigate();
session.onChange = showTrading;
resume();
if (localStorage.theme) document.documentElement.dataset.theme = localStorage.theme;
