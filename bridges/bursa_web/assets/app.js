// The page's entry point. It keeps one event stream open for the symbol in the URL, passes the
// events to the panels, and warns the viewer when the figures may be out of date.

import { showAccount } from "./account.js";
import { drawChart } from "./chart.js";
import { $, patch } from "./dom.js";
import { showDepth, showOverview, showSeries, showSettlements, showSymbolTabs, showTape } from "./panels.js";
import { resume, session } from "./session.js";
import { showTicket } from "./ticket.js";

const RETRY_MS = 1000;
// The server sends an event every second, so this much silence means that the connection is dead.
const SILENCE_MS = 5000;
// The label and the notice that each state shows.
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

function disconnect() {
  clearTimeout(timer);
  stream?.close();
}

function connect() {
  disconnect();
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
  disconnect();
  setState("offline");
  timer = setTimeout(connect, RETRY_MS);
}

// Each event holds only the parts that have changed.
function show(changed) {
  const isFirst = !market.status;
  Object.assign(market, changed);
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
    if (changed.overview) showOverview(changed.overview);
    return;
  }
  $("panels").hidden = !series;
  $("missing").hidden = Boolean(series) || status.state === "waiting";
  patch($("missing"), `${symbol} is not listed.`);
  if (changed.overview) showSymbolTabs(changed.overview, symbol);
  if (isFirst) $("others").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  if (changed.series) showSeries(series);
  if (changed.tape) showTape(changed.tape);
  if (changed.settlements) showSettlements(changed.settlements);
  if (changed.series || changed.chart) redraw();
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

function setPointer(x) {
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
$("plot").onpointermove = (event) => setPointer(event.clientX - $("plot").getBoundingClientRect().left);
$("plot").onpointerleave = () => setPointer(null);
$("theme").onclick = () => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.dataset.theme = localStorage.theme = (root.dataset.theme ?? system) === "dark" ? "light" : "dark";
};
// A browser allows only six connections to one site, so a hidden tab closes its stream.
document.onvisibilitychange = () => {
  if (!document.hidden) return connect();
  disconnect();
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
