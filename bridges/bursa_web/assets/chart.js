// Candles and volume.

import { $, html, patch, svg } from "./dom.js";
import { smallest, toText, toUnits } from "./figures.js";

const FOOT_PX = 24;
const NARROWEST_BAR_PX = 6;
const WIDEST_BAR_PX = 22;
const LABEL_GAP_PX = 64;

// Round prices between the two, no more than `count` of them.
function gridPrices(low, high, decimals, count) {
  let step = smallest(decimals);
  for (let turn = 0; (high - low) / step > count; turn++) step *= [2, 2.5, 2][turn % 3];
  const prices = [];
  for (let units = Math.ceil(low / step) * step; units <= high; units += step) prices.push(units);
  return prices;
}

function layOut(rows, series, width, height) {
  const right = width - 18 - 7.5 * rows.at(-1)[5].length;
  const bars = rows
    .slice(-Math.max(1, Math.floor(right / NARROWEST_BAR_PX)))
    .map(([day, time, open, high, low, close, volume]) => ({ day, time, open, high, low, close, volume }));
  const decimals = (bars[0].close.split(".")[1] ?? "").length;
  const prices = bars.flatMap((bar) => [toUnits(bar.low), toUnits(bar.high)]);
  if (series.previous) prices.push(toUnits(series.previous));
  const [least, most] = [Math.min(...prices), Math.max(...prices)];
  const margin = (most - least) / 14 || Math.max(Math.abs(most) / 200, smallest(decimals));
  const [low, high] = [least - margin, most + margin];
  const floor = height - FOOT_PX;
  const bottom = floor * 0.8;
  const pitch = Math.min(WIDEST_BAR_PX, (right - 6) / bars.length);
  return {
    bars, decimals, low, high, right, floor, bottom, pitch, width,
    x: (index) => Math.round(right - 6 - (bars.length - index - 0.5) * pitch) + 0.5,
    y: (units) => Math.round(((high - units) / (high - low)) * bottom) + 0.5,
  };
}

function priceAxis({ bars, low, high, decimals, right, bottom, y }) {
  const lastY = y(toUnits(bars.at(-1).close));
  return gridPrices(low, high, decimals, bottom / 36).flatMap((units) => [
    svg("path", { class: "grid", d: `M0 ${y(units)}H${right}` }),
    Math.abs(y(units) - lastY) < 16 || y(units) < 6
      ? null
      : svg("text", { x: right + 8, y: y(units) + 4 }, toText(units, decimals)),
  ]);
}

// Days are labelled first, and times where there is room left.
function timeAxis({ bars, floor, right, pitch, x }) {
  const marks = [];
  const taken = [];
  const label = (index, text, kind) => {
    const at = x(index);
    if (at < 20 || at > right - 8 || taken.some((other) => Math.abs(other - at) < LABEL_GAP_PX)) return;
    taken.push(at);
    marks.push(svg("text", { class: kind, x: at, y: floor + 17 }, text));
  };
  bars.forEach((bar, index) => {
    if (index && bar.day === bars[index - 1].day) return;
    if (index) marks.push(svg("path", { class: "night", d: `M${x(index) - Math.round(pitch / 2)} 0V${floor}` }));
    label(index, bar.day, "when day");
  });
  for (const round of [/00$/, /30$/, /[05]$/]) {
    bars.forEach((bar, index) => round.test(bar.time) && label(index, bar.time, "when"));
  }
  return marks;
}

const trendOf = (bar) => (toUnits(bar.close) < toUnits(bar.open) ? "down" : "up");

function candles({ bars, pitch, floor, bottom, x, y }) {
  const half = Math.max(1, Math.floor(pitch * 0.32)) + 0.5;
  const most = Math.max(...bars.map((bar) => bar.volume));
  return bars.map((bar, index) => {
    const [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map((p) => y(toUnits(p)));
    const column = { x: x(index) - half, width: 2 * half };
    const volume = Math.max(1, (bar.volume / most) * (floor - bottom - 6));
    return svg("g", { class: `candle ${trendOf(bar)}` },
      svg("path", { d: `M${x(index)} ${high}V${low}` }),
      svg("rect", { ...column, y: Math.min(open, close) - 1, height: Math.abs(open - close) + 2 }),
      svg("rect", { ...column, class: "volume", y: floor - volume, height: volume }));
  });
}

function markers({ bars, right, width, y }, series) {
  const last = bars.at(-1);
  const lastY = y(toUnits(last.close));
  const previousY = series.previous && y(toUnits(series.previous));
  const isCrowdedAbove = y(toUnits(bars[Math.min(8, bars.length - 1)].close)) < previousY;
  return [
    previousY && svg("g", { class: "previous" },
      svg("path", { d: `M0 ${previousY}H${right}` }),
      svg("text", { x: 2, y: previousY + (isCrowdedAbove ? 14 : -5) }, `Previous ${series.previous}`)),
    svg("g", { class: `tag ${trendOf(last)}` },
      svg("rect", { x: right + 2, y: lastY - 10, width: width - right - 2, height: 20, rx: 4 }),
      svg("text", { x: right + 8, y: lastY + 4 }, last.close)),
  ];
}

function readout(bar) {
  const figures = { O: bar.open, H: bar.high, L: bar.low, C: bar.close, Vol: bar.volume };
  return [
    html("span", {}, `${bar.day} ${bar.time}`),
    ...Object.entries(figures).map(([name, value]) => html("span", {}, `${name} `, html("b", {}, value))),
  ];
}

// `pointerX` picks the bar to read out; null picks the latest.
export function drawChart(rows, series, pointerX) {
  const { clientWidth: width, clientHeight: height } = $("plot");
  if (!rows.length) {
    patch($("readout"));
    patch($("chart"), svg("text", { class: "when", x: width / 2, y: height / 2 }, "The chart starts with the next trade."));
    return;
  }
  const plan = layOut(rows, series, width, height);
  const picked = pointerX === null ? -1 : plan.bars.findIndex((_, i) => pointerX < plan.x(i) + plan.pitch / 2);
  patch($("readout"), readout(plan.bars.at(picked)));
  patch($("chart"),
    svg("g", {}, priceAxis(plan)),
    svg("g", {}, timeAxis(plan)),
    svg("g", {}, candles(plan)),
    markers(plan, series),
    picked < 0 ? null : svg("path", { class: "cursor", d: `M${plan.x(picked)} 0V${plan.floor}` }));
}
