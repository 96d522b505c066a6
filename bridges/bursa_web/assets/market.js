// Keeps one event stream open for the chosen symbol, and holds the latest version of each view that
// it has brought (see views.py and history_views.py).

import { padded, roundedAverage } from "./figures.js";

const RETRY_MS = 1000;
// The server sends an event every second, so this much silence means that the connection is dead.
const SILENCE_MS = 5000;

export const market = {
  symbol: "",
  minutes: "5",
  // One of "connecting", "waiting", "live", "stale" and "offline".
  state: "connecting",
  // It is called with the views that have changed.
  onChange() {},
};

let stream = null;
let timer = 0;
let clock = null;

export const seriesOf = (symbol) => market.overview?.find((row) => row.symbol === symbol);
export const formatPrice = (symbol, price) => price && padded(price, seriesOf(symbol)?.decimals);
export const formatAverage = (symbol, price) => price && roundedAverage(price, seriesOf(symbol)?.decimals ?? 8);

// Formats a message's time as a date and a time in the exchange's zone.
export function formatTime(time) {
  const timeZone = market.status?.zone ?? "UTC";
  if (clock?.zone !== timeZone) clock = { zone: timeZone, format: new Intl.DateTimeFormat("sv-SE", { dateStyle: "short", timeStyle: "medium", timeZone }).format };
  return clock.format(new Date(time));
}

function update(changed) {
  Object.assign(market, changed);
  market.onChange(changed);
}

function disconnect() {
  clearTimeout(timer);
  stream?.close();
}

function retry() {
  disconnect();
  update({ state: "offline" });
  timer = setTimeout(connect, RETRY_MS);
}

function connect() {
  disconnect();
  stream = new EventSource(`events?${new URLSearchParams({ symbol: market.symbol, minutes: market.minutes })}`);
  timer = setTimeout(retry, SILENCE_MS);
  stream.onerror = retry;
  stream.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(retry, SILENCE_MS);
    const changed = JSON.parse(data);
    update({ ...changed, state: (changed.status ?? market.status).state });
  };
}

export function follow(symbol, minutes) {
  const forgotten = symbol === market.symbol ? {} : { series: undefined, listing: undefined, tape: [], settlements: [], funding: [] };
  update({ ...forgotten, symbol, minutes, chart: null });
  connect();
}

// A browser allows only six connections to one site, so a hidden tab closes its stream.
document.onvisibilitychange = () => {
  if (!document.hidden) return connect();
  disconnect();
  update({ state: "connecting" });
};
