// Renders the market's panels from the views that the server sends (see views.py).

import { $, cell, html, link, orPlaceholder, patch, small, svg } from "./dom.js";
import { direction, grouped } from "./figures.js";

const DEPTH = 10;
const AUCTION_PHASES = ["pre_open", "pre_close", "reopening"];
const SETTLEMENT_METHODS = {
  auction: "Closing auction",
  trades: "Last trades",
  quote: "Best quote",
  previous: "Previous price",
  theoretical: "Theoretical",
  manual: "Set by operator",
  window: "Window average",
  final: "Final settlement",
};

const orDash = (value) => value ?? "–";
const isBetter = (side, price, other) => (Number(price) - Number(other)) * (side === "bid" ? 1 : -1) > 0;
const phase = (row) => html("span", { class: "pill", "data-phase": row.phase }, row.phase_name);

function sparkline({ trend, change }) {
  if (trend.length < 2) return null;
  const points = trend.map((height, index) => `${index},${100 - height}`).join(" ");
  const box = { viewBox: `0 0 ${trend.length - 1} 100`, preserveAspectRatio: "none" };
  return svg("svg", { ...box, class: `spark ${direction(change)}`, "aria-hidden": true },
    svg("polyline", { points }));
}

export function showOverview(rows) {
  const quote = (row, side) => {
    const implied = row[`implied_${side}`];
    if (implied && (!row[side] || isBetter(side, implied.price, row[side]))) {
      return cell("wide implied", implied.price, small(`${grouped(implied.qty)} implied`));
    }
    return cell("wide", orDash(row[side]), row[side] ? small(grouped(row[`${side}_qty`])) : null);
  };
  const isFirst = (row, index) => row.root !== rows[index - 1]?.root;
  patch($("rows"), orPlaceholder(rows.flatMap((row, index) => [
    row.name && isFirst(row, index) ? html("tr", { class: "product" }, html("td", { class: "text", colspan: 3 }, row.name)) : null,
    html("tr", { "data-symbol": row.symbol, class: isFirst(row, index) && !row.name ? "first" : null },
      cell("text",
        link(row.symbol),
        small(row.legs ? "Calendar spread" : row.expiry ? `Expires ${row.expiry}` : "Perpetual", "wide"),
        small(row.phase_name, "narrow")),
      cell("text wide", phase(row)),
      cell("trend", sparkline(row)),
      cell("last", row.last ?? (row.reference ? "–" : small("No reference"))),
      cell(direction(row.change), orDash(row.percent ?? row.change), row.percent ? small(row.change) : null),
      quote(row, "bid"),
      quote(row, "ask"),
      cell("roomy", grouped(row.volume)),
      cell("wider", grouped(orDash(row.open_interest))),
      cell("wider", orDash(row.settlement), row.method && small(SETTLEMENT_METHODS[row.method] ?? row.method))),
  ]), 10, "No series to show yet."));
}

export function showSymbolTabs(rows, symbol) {
  patch($("others"), html("a", { href: "#" }, "All series"), rows.map((row) =>
    html("a", { href: `#${encodeURIComponent(row.symbol)}`, "aria-current": row.symbol === symbol ? "page" : null },
      row.symbol, row.change && small(row.percent ?? row.change, direction(row.change)))));
}

export function showSeries(series, { currency }, listing) {
  const noTrades = series.volume ? "Traded only in spreads" : "No trades today";
  const [near, far] = series.legs ?? [];
  const about = near ? html("small", { id: "legs" }, "A buyer buys ", link(near), " and sells ", link(far)) : series.name ? small(series.name) : null;
  patch($("headline"),
    html("div", {}, html("h1", {}, series.symbol), phase(series)),
    html("div", {},
      html("strong", { id: "last" }, series.last ?? ""),
      html("span", { class: direction(series.change) },
        series.last ? orDash(series.change) + (series.percent ? ` (${series.percent})` : "") : noTrades)),
    about,
    listing?.predecessor ? html("p", {}, small(["Adjusted from ", link(listing.predecessor), ", which has the earlier prices."])) : null);
  const facts = {
    Open: series.open,
    High: series.high,
    Low: series.low,
    Volume: grouped(series.volume),
    "Open interest": grouped(orDash(series.open_interest)),
    Settlement: series.settlement,
    "Mark price": series.mark,
    "Index price": series.index,
    Multiplier: `${grouped(series.multiplier)} ${currency}`,
    ...(series.next_funding
      ? { [`Funding at ${series.next_funding}`]: series.funding_rate }
      : { "Trades until": series.last_trading_day }),
  };
  patch($("facts"), Object.entries(facts).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, orDash(value)))));
  patch($("limits"), limits(series));
}

// Says what became of a symbol that is not listed.
export function showUnlisted(symbol, listing) {
  if (!listing) return patch($("missing"), `${symbol} is not listed.`);
  const { successor, delisted, multipliers: [before, after], final, final_date: date } = listing;
  const text = successor
    ? [`It was adjusted for a corporate action on ${delisted}, and continues as `, link(successor), after ? `, with a multiplier of ${after} in place of ${before}.` : "."]
    : final ? ["It has expired, and was settled at the final price of ", html("b", {}, final), ` for ${date}.`] : ["It is no longer listed."];
  patch($("missing"), html("h1", {}, symbol), html("p", {}, text));
}

function limits(series) {
  const { limit_low: low, limit_high: high, reference } = series;
  if (!reference) return small("No reference price yet, so orders are rejected.");
  if (!low || !high) return small(`Reference ${reference}, with no price limits.`);
  const fraction = (price) => (Number(price) - Number(low)) / (Number(high) - Number(low) || 1);
  const at = (price) => `${Math.min(1, Math.max(0, fraction(price))) * 100}%`;
  const span = (className, from, to) => svg("line", { class: className, x1: at(from), x2: at(to), y1: 8, y2: 8 });
  const figure = (name, price) => html("span", {}, small(name), price);
  return [
    html("div", {}, figure("Lower limit", low), figure("Reference", reference), figure("Upper limit", high)),
    svg("svg", { "aria-hidden": true },
      span("track", low, high),
      series.last && span("range", series.low, series.high),
      svg("line", { class: "mark", x1: at(reference), x2: at(reference), y1: 0, y2: 16 }),
      series.last && svg("circle", { cx: at(series.last), cy: 8, r: 5 })),
  ];
}

// Shows the price ladder, and marks the user's own `orders` in it. `orders` is null if the order
// ticket is hidden, and the prices are then not clickable.
export function showDepth(series, orders) {
  // An implied price has no orders of its own, and trades after the direct ones at that price.
  const [bids, asks] = ["bid", "ask"].map((side) => {
    const [real, implied] = [series[`${side}s`], series[`implied_${side}`]];
    const ahead = implied ? real.filter((level) => !isBetter(side, implied.price, level.price)).length : 0;
    return implied ? real.toSpliced(ahead, 0, implied).slice(0, DEPTH) : real;
  });
  const maxQty = Math.max(...[...bids, ...asks].map((level) => level.qty));
  const size = (className, { qty }) => cell(`size ${className}`,
    svg("svg", { "aria-hidden": true }, svg("rect", { width: `${(qty / maxQty) * 100}%`, height: "100%", rx: 2 })),
    html("span", {}, grouped(qty)));
  const price = (className, level) => cell(`mid ${className}`, orders ? html("button", { type: "button" }, level.price) : level.price);
  const own = (side, level) => {
    const ownQty = (orders ?? [])
      .filter((order) => order.symbol === series.symbol && order.side === side && order.state === "resting")
      .reduce((sum, order) => sum + (Number(order.price) === Number(level.price) ? order.left : 0), 0);
    const badge = !level.orders ? small("implied") : ownQty ? html("span", { class: "own" }, `You ${side} ${grouped(ownQty)}`) : null;
    return html("td", { class: side === "buy" ? "text beside" : "beside", colspan: 2 }, badge);
  };
  const row = (level, ...cells) => html("tr", { class: level.orders ? "level" : "level implied", "data-price": level.price }, cells);
  const bid = (level) => row(level,
    cell("text flat", level.orders || null), size("up", level), price("up", level), own("buy", level));
  const ask = (level) => row(level,
    own("sell", level), price("down", level), size("text down", level), cell("flat", level.orders || null));
  // Blank rows keep the best prices in one place as levels come and go.
  const blanks = (levels) => Array.from({ length: DEPTH - levels.length },
    () => html("tr", { class: "blank" }, html("td", { colspan: 5 })));
  patch($("asks"), blanks(asks), asks.map(ask).reverse());
  patch($("bids"), bids.map(bid), blanks(bids));
  patch($("spread"), html("tr", {}, middleRow({ ...series, bids, asks })));
}

// Returns the row between the bids and the asks: the indicative auction price, or the spread.
function middleRow({ indicative, phase, legs, spread, bids, asks }) {
  const row = (className, ...children) => html("td", { class: className, colspan: 5 }, ...children);
  if (indicative) {
    const { price, volume, surplus } = indicative;
    const imbalance = surplus ? `${surplus > 0 ? "buy" : "sell"} surplus ${grouped(Math.abs(surplus))}` : "no surplus";
    return row("call", "Indicative price ", html("b", {}, price), small(`Volume ${grouped(volume)}, ${imbalance}`));
  }
  if (AUCTION_PHASES.includes(phase) && !legs) return row("call", "No indicative price", small("No orders cross"));
  if (spread) return row(null, legs ? "Bid to ask " : "Spread ", html("b", {}, spread));
  if (bids.length && asks.length) return row(null);
  return row(null, bids.length ? "No asks" : asks.length ? "No bids" : "The book is empty");
}

export function showTape(trades, today) {
  const aggressors = { buy: ["up", "Buyer"], sell: ["down", "Seller"], auction: ["flat", "Auction"], implied: ["flat", "Implied"] };
  patch($("tape"), orPlaceholder(trades.map((trade) => {
    const [className, name] = aggressors[trade.side];
    return html("tr", {},
      cell("text", trade.date === today ? null : small(`${trade.date} `), trade.time),
      cell(className, trade.price), cell(null, grouped(trade.qty)), cell("flat", name));
  }), 4, "No trades yet."));
}

export function showSettlements(rows) {
  patch($("settlements"), orPlaceholder(rows.map((row) => html("tr", {},
    cell("text", row.date), cell(null, row.price), cell(direction(row.percent), orDash(row.percent)),
    cell("text prose", SETTLEMENT_METHODS[row.method] ?? row.method, row.basis ? small(row.basis) : null))), 4, "This series has not been settled yet."));
}

export function showFunding(rows) {
  patch($("funding-rows"), orPlaceholder(rows.map(({ time, rate, price }) =>
    html("tr", {}, cell("text", time), cell(null, rate), cell(null, price))), 3, "No funding has been paid yet."));
}

export function showNews(items) {
  $("news").hidden = !items.length;
  patch($("news-items"), items.map(({ time, root, text }) => html("li", {}, small(`${time} ${root}`), html("span", {}, text))));
}
