"""The full-screen display of `bursa watch`, which is used when the output is a terminal."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Final

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bursa_cli.watch.ticker import check_listed
from bursa_web import views
from bursa_web.views import View
from bursa_web.watcher import FeedWatcher

_FRAME_S: Final = 0.25
_LINES_AROUND_LADDER: Final = 9
_BAR_CELLS: Final = 8
_PHASE_STYLES: Final = {"continuous": "green", "closed": "dim", "halted": "bold red"}
_SIDE_STYLES: Final = {"buy": "green", "sell": "red", "auction": "yellow", "implied": "cyan"}


def show(
    locate: Callable[[], str], symbol: str, interface: str | None
) -> list[Coroutine[Any, Any, None]]:
    """Returns the jobs that follow the feed and redraw the screen. No symbol means the overview."""
    watcher = FeedWatcher(locate, interface=interface)
    return [_draw(watcher, symbol), watcher.run()]


async def _draw(watcher: FeedWatcher, symbol: str) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    is_symbol_checked = False
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            if not is_symbol_checked and watcher.state == "live":
                check_listed(watcher, symbol)
                is_symbol_checked = True
            live.update(_render_screen(watcher, symbol, *console.size), refresh=True)
            await asyncio.sleep(_FRAME_S)


def _render_screen(watcher: FeedWatcher, symbol: str, width: int, height: int) -> RenderableType:
    status = views.status(watcher)
    is_live = watcher.state == "live"
    badge = (f" {watcher.state.upper()} ", "reverse bold " + ("green" if is_live else "yellow"))
    clock = f"{status['date']} {status['time']} {status['place']}" if status["time"] else ""
    top = Text.assemble(("Bursa ", "bold"), badge, f" {clock}", ("  Ctrl-C quits", "dim"))
    notice = Text("" if is_live else watcher.cause, "yellow")
    if watcher.state == "waiting":
        return Group(top, notice)
    if not symbol:
        return Group(top, notice, _overview(views.overview(watcher), width))
    depth = max(1, (height - _LINES_AROUND_LADDER) // 2)
    series = views.series(watcher, symbol, depth)
    if series is None:
        return Group(top, notice, Text(f"{symbol} is no longer listed."))
    panes = Table.grid(padding=(0, 3))
    tape = _tape(views.tape(watcher, symbol)[: 2 * depth + 1])
    panes.add_row(_ladder(series, depth), *([tape] if width >= 76 else []))
    return Group(top, notice, *_summary(series), panes)


def _overview(rows: list[View], width: int) -> Table:
    columns = {"Last": "last", "Change": "percent", "Bid": "bid", "Ask": "ask", "Volume": "volume"}
    if width >= 110:
        columns |= {"Open interest": "open_interest", "Settlement": "settlement"}
    table = _table()
    table.add_column("Series", style="bold", no_wrap=True)
    table.add_column("Phase")
    for name in columns:
        table.add_column(name, justify="right", no_wrap=True)
    for row in rows:
        cells = (_figure(row, key) for key in columns.values())
        table.add_row(row["symbol"], _phase(row), *cells)
    return table


def _summary(series: View) -> list[Text]:
    def figures(**keys: str) -> Text:
        pairs = (
            Text.assemble((f"{name.replace('_', ' ')} ", "dim"), _figure(series, key))
            for name, key in keys.items()
        )
        return Text("  ", no_wrap=True).join(pairs)

    headline = Text.assemble((series["symbol"], "bold"), "  ", _phase(series), "  ")
    if series["last"]:
        last = Text(series["last"], "bold")
        changes = [_figure(series, key) for key in ("change", "percent") if series[key]]
        headline += Text("  ").join([last, *changes])
    if series["index"]:
        headline += Text("  ") + figures(Mark="mark", Index="index")
    settlement = figures(Settlement="settlement", Method="method", Open_interest="open_interest")
    # A perpetual future has no price limits, so its funding takes their place.
    if series["next_funding"]:
        terms = {"Funding_rate": "funding_rate", "Next_funding": "next_funding"}
    else:
        terms = {"Lower_limit": "limit_low", "Upper_limit": "limit_high"}
    return [
        headline,
        figures(Open="open", High="high", Low="low", Volume="volume"),
        figures(Reference="reference", **terms),
        Text() if series["legs"] else settlement,
        # There are no implied prices during an auction call, so the two can share a line.
        _indicative(series["indicative"]) or _implied(series),
    ]


def _indicative(auction: View | None) -> Text:
    if auction is None:
        return Text()
    side = "buy" if auction["surplus"] > 0 else "sell"
    surplus = f"{side} surplus {abs(auction['surplus'])}" if auction["surplus"] else "no surplus"
    price, volume = auction["price"], auction["volume"]
    return Text(f"Indicative price {price}, volume {volume}, {surplus}", "yellow")


def _implied(series: View) -> Text:
    levels = [(side, series[f"implied_{side}"]) for side in ("bid", "ask")]
    quotes = [f"Implied {side} {top['qty']} at {top['price']}" for side, top in levels if top]
    return Text("  ".join(quotes), "cyan")


def _ladder(series: View, depth: int) -> Table:
    bids, asks = series["bids"], series["asks"]
    max_qty = max((level["qty"] for level in bids + asks), default=1)

    def bar(level: View) -> str:
        cells: int = -(-level["qty"] * _BAR_CELLS // max_qty)
        return "■" * cells

    table = _table()
    table.add_column("Bid", justify="right", min_width=_BAR_CELLS + 6)
    table.add_column("Price", justify="center", min_width=8)
    table.add_column("Ask", min_width=_BAR_CELLS + 6)
    # Blank rows keep the best prices in one place as levels come and go.
    for _ in range(depth - len(asks)):
        table.add_row()
    for level in reversed(asks):
        table.add_row("", level["price"], f"{level['qty']:<5} {bar(level)}", style="red")
    table.add_row("", "────────", "", style="dim")
    for level in bids:
        table.add_row(f"{bar(level)} {level['qty']:>5}", level["price"], "", style="green")
    return table


def _tape(trades: list[View]) -> Table:
    table = _table()
    for name in ("Time", "Price", "Qty", "By"):
        table.add_column(name, justify="right" if name in ("Price", "Qty") else "left")
    for trade in trades:
        cells = (str(trade[key]) for key in ("time", "price", "qty", "side"))
        table.add_row(*cells, style=_SIDE_STYLES[trade["side"]])
    return table


def _table() -> Table:
    return Table(box=None, header_style="dim", pad_edge=False)


def _phase(row: View) -> Text:
    return Text(row["phase_name"], _PHASE_STYLES.get(row["phase"], "yellow"))


def _figure(row: View, key: str) -> Text:
    """Returns one value of a row as text.

    Only changes are coloured by their sign, because a spread's price may be negative and rising.
    """
    if row[key] is None:
        return Text("-", "dim")
    sign = str(row[key])[0] if key in ("change", "percent") else ""
    return Text(str(row[key]), {"+": "green", "-": "red"}.get(sign, ""))
