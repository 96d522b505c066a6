// The price and volume chart, which Lightweight Charts draws. The event stream brings the latest
// candles, and earlier ones are fetched in pages as the viewer scrolls back.

import { $, html, patch } from "./dom.js";
import { grouped } from "./figures.js";
import { CandlestickSeries, createChart, HistogramSeries, LineStyle } from "./lightweight-charts.js";
import { market } from "./market.js";

const MAX_CANDLES = 3000;
// The next page is fetched when no more than this many candles are left beyond the left edge.
const MARGIN_CANDLES = 10;
const KEY_STEP_CANDLES = 20;

// The library's own logo would break the Content-Security-Policy, so the footer credits it instead.
const chart = createChart($("plot"), {
  autoSize: true,
  layout: { attributionLogo: false, background: { color: "transparent" }, fontSize: 11, fontFamily: getComputedStyle(document.body).fontFamily },
  localization: { locale: "en-GB" },
  rightPriceScale: { borderVisible: false, scaleMargins: { top: 0.06, bottom: 0.22 } },
  timeScale: { borderVisible: false, secondsVisible: false, barSpacing: 9, rightOffset: 2 },
  handleScroll: { vertTouchDrag: false },
});
const volumes = chart.addSeries(HistogramSeries, { priceScaleId: "", priceFormat: { type: "volume" }, lastValueVisible: false, priceLineVisible: false });
const prices = chart.addSeries(CandlestickSeries, { borderVisible: false });
const previous = prices.createPriceLine({ price: 0, lineStyle: LineStyle.Dotted, lineWidth: 1, axisLabelVisible: false, lineVisible: false });
volumes.priceScale().applyOptions({ scaleMargins: { top: 0.84, bottom: 0 } });

// Each candle is [start, offset from UTC, open, high, low, close, volume]. They are oldest first.
let shown = { candles: [] };
let pointed = null;
let colors = {};

const localTime = ([start, offset]) => new Date((start + offset) * 1000).toISOString().slice(0, 16).replace("T", " ");

export function applyTheme() {
  const probe = $("plot").appendChild(html("span"));
  colors = Object.fromEntries(["up", "down", "faint", "line"].map((name) => {
    probe.style.color = `var(--${name})`;
    return [name, getComputedStyle(probe).color];
  }));
  probe.remove();
  const { up, down, faint, line } = colors;
  chart.applyOptions({ layout: { textColor: faint }, grid: { vertLines: { visible: false }, horzLines: { color: line } } });
  prices.applyOptions({ upColor: up, wickUpColor: up, downColor: down, wickDownColor: down });
  previous.applyOptions({ color: faint });
  draw();
}

function draw() {
  const { candles } = shown;
  // The library shows UTC, so it is given local times. They must rise even when the clocks go back.
  let time = 0;
  const bars = candles.map(([start, offset, ...numbers]) => {
    const [open, high, low, close, value] = numbers.map(Number);
    time = Math.max(start + offset, time + 1);
    return { time, open, high, low, close, value };
  });
  const pale = (color) => color.replace("rgb(", "rgba(").replace(")", ", 0.3)");
  prices.setData(bars.map(({ value, ...bar }) => bar));
  volumes.setData(bars.map(({ time, value, open, close }) => ({ time, value, color: pale(close < open ? colors.down : colors.up) })));
  $("plot").ariaLabel = candles.length ? `A chart of ${candles.length} bars from ${localTime(candles[0])}. The arrow keys scroll it.` : "An empty chart";
  showReadout();
}

function showReadout() {
  const candle = shown.candles[pointed] ?? shown.candles.at(-1);
  if (!candle) return patch($("readout"), market.chart ? "No trades yet." : "");
  const figures = ["O", "H", "L", "C", "Vol"].map((name, index) => html("span", {}, `${name} `, html("b", {}, index < 4 ? candle[index + 2] : grouped(candle[6]))));
  patch($("readout"), html("span", {}, localTime(candle)), figures);
}

export function showChart(changed) {
  const { symbol, minutes, series, listing } = market;
  const decimals = (series ?? listing)?.decimals ?? 0;
  if (changed.series || changed.listing) {
    prices.applyOptions({ priceFormat: { type: "price", precision: decimals, minMove: Number(series?.ticks[0][1] ?? `1e-${decimals}`) } });
    previous.applyOptions({ price: Number(series?.previous), lineVisible: Boolean(series?.previous) });
  }
  if (!("chart" in changed)) return;
  const latest = market.chart ?? [];
  // Earlier candles are kept only if they join up with the latest ones.
  const joint = shown.candles.findIndex(([start]) => start === latest[0]?.[0]);
  if (joint >= 0) shown.candles = [...shown.candles.slice(0, joint), ...latest].slice(-MAX_CANDLES);
  else {
    shown = { symbol, minutes, candles: latest, hasEarlier: true };
    chart.applyOptions({ timeScale: { timeVisible: minutes !== "1440" }, rightPriceScale: { autoScale: true } });
    chart.timeScale().resetTimeScale();
  }
  draw();
}

async function loadEarlier(range) {
  const wanted = shown;
  const { symbol, minutes, candles } = wanted;
  if (!range || range.from > MARGIN_CANDLES || !wanted.hasEarlier || !candles.length || candles.length >= MAX_CANDLES) return;
  wanted.hasEarlier = false;
  const query = new URLSearchParams({ symbol, minutes, before: candles[0][0] });
  const earlier = await fetch(`candles?${query}`).then((response) => response.json()).catch(() => null);
  Object.assign(wanted, { hasEarlier: !earlier || earlier.length > 0, candles: [...(earlier ?? []), ...wanted.candles] });
  if (earlier?.length) draw();
}

chart.timeScale().subscribeVisibleLogicalRangeChange(loadEarlier);
chart.subscribeCrosshairMove(({ logical }) => {
  pointed = logical;
  showReadout();
});
$("plot").onkeydown = (event) => {
  const sign = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!sign) return;
  event.preventDefault();
  chart.timeScale().scrollToPosition(chart.timeScale().scrollPosition() + sign * KEY_STEP_CANDLES, false);
};
