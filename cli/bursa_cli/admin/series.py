"""Operator actions on series, outside inputs and the calendar."""

import datetime as dt
import re
from typing import Annotated

import typer

from bursa_cli.admin.calls import Key, Symbol, act, server
from bursa_cli.shared.terminal import say

Price = Annotated[str, typer.Argument(metavar="PRICE", help="With a decimal point, as 39.6.")]
Root = Annotated[str, typer.Argument(metavar="ROOT", help="A product, as TEL.")]
Date = Annotated[str, typer.Argument(metavar="DATE", help="As 2008-06-19.")]
OnDate = Annotated[
    str | None, typer.Option("--date", metavar="DATE", help="As 2008-06-19. Default: today.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Take it even if it is over half away from the last price.")
]

app = typer.Typer()


@app.command()
def reference(context: typer.Context, symbol: Symbol, price: Price) -> None:
    """Set a series' reference price for the day.

    Its limits are measured from it. Orders outside the new limits are suspended.
    """
    done = f"The reference price of {symbol} is {price}."
    act(context, done, "reference", symbol=symbol, price=price)


@app.command()
def limits(
    context: typer.Context,
    symbol: Annotated[
        str, typer.Argument(metavar="SYMBOL", help="A series, as TEL08JUN, or a product, as TEL.")
    ],
    points: Annotated[
        str | None, typer.Option(metavar="N", help="This far either side of the reference.")
    ] = None,
    percent: Annotated[
        str | None, typer.Option(metavar="N", help="This share of the reference either side.")
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="No limits.")] = False,
) -> None:
    """Change or lift the price limits of a series or a whole product for the day."""
    width = "lifted" if lift else f"{points or f'{percent}%'} either side of its reference"
    done = f"The limits of {symbol} are {width}."
    act(context, done, "limits", symbol=symbol, points=points, percent=percent, lift=lift)


@app.command()
def halt(context: typer.Context, symbol: Symbol) -> None:
    """Halt a series.

    Its orders stay, and can only be cancelled or suspended until it is reopened.
    """
    act(context, f"{symbol} is halted.", "halt", symbol=symbol)


@app.command()
def reopen(
    context: typer.Context,
    symbol: Symbol,
    seconds: Annotated[
        int | None, typer.Option(help="How long the call lasts. Default: reopening_minutes.")
    ] = None,
) -> None:
    """Reopen a halted series through a call and an auction."""
    act(context, f"The halt of {symbol} is lifted.", "reopen", symbol=symbol, seconds=seconds)


@app.command()
def settlement_price(
    context: typer.Context,
    symbol: Symbol,
    price: Price,
    date: OnDate = None,
    force: Force = False,
) -> None:
    """Set a day's settlement price by hand.

    Before that day's close it takes the place of the price that would be found. After it, until
    the next open, it corrects that price, and the difference is paid.
    """
    admin = server(context)
    action = {"do": "settlement_price", "symbol": symbol, "price": price}
    admin.send(action | _given(date=date, force=force))
    [phase] = [row["phase"] for row in admin.get("series") if row["symbol"] == symbol]
    status = admin.get("status")
    day = date or dt.date.fromisoformat(status["session"]).isoformat()
    settled = {row["date"] for row in admin.get("settlements") if row["symbol"] == symbol}
    for row in [] if day in settled else status.get("waiting", []):
        if (row["symbol"], row["kind"]) == (symbol, "settlement"):
            say(f"{symbol} will settle at {price} at the close of {row['date']}.")
            if date is None and phase in ("closed", "pre_open"):
                say("To correct the last close instead, clear-price drops this; then pass --date.")
            return
    say(f"The settlement price of {symbol} for {day} is {price}.")


@app.command()
def final_price(
    context: typer.Context,
    symbol: Symbol,
    price: Price,
    early: Annotated[
        bool, typer.Option("--early", help="Allow it while the series is still trading.")
    ] = False,
    force: Force = False,
) -> None:
    """Supply or correct a series' final price.

    A share's is rounded to the tick. The series settles at it as soon as it has expired. It can be
    corrected for five trading days, and the difference is paid.
    """
    # A mistyped symbol would otherwise settle a series months later.
    for series in [] if early else server(context).get("series"):
        if series["symbol"] == symbol and series["phase"] != "awaiting_final":
            raise SystemExit(
                f"bursa: {symbol} trades until {series['last_trading_day']}; "
                "pass --early to supply its final price now"
            )
    action = {"do": "final_price", "symbol": symbol, "price": price}
    server(context).send(action | _given(force=force))
    # The market may have rounded it, so the price shown is the one that it used.
    for row in server(context).get("settlements"):
        if (row["symbol"], row["method"]) == (symbol, "final"):
            say(f"The final price of {symbol} is {row['price']}.")
            return
    say(f"The final price of {symbol} will be {price}, rounded to the tick if it is a share's.")


def _given(**options: object) -> dict[str, object]:
    """A server of an older release refuses an option that it lacks, even an unused one."""
    return {name: value for name, value in options.items() if value}


@app.command()
def clear_price(
    context: typer.Context,
    symbol: Symbol,
    only: Annotated[
        str | None, typer.Option(metavar="KIND", help="settlement or final. Default: both.")
    ] = None,
) -> None:
    """Drop a price that waits for later, as `status` lists them.

    A final price that is held goes with the day's input that gave it.
    """
    done = f"Dropped the {f'{only} price' if only else 'prices'} that waited in {symbol}."
    act(context, done, "clear_price", symbol=symbol, only=only)


@app.command()
def bust(
    context: typer.Context,
    trade: Annotated[int, typer.Argument(metavar="TRADE", help="The trade's number.")],
) -> None:
    """Annul one of today's trades, before its series' close.

    Positions, fees and volume are as if it had not happened. Neither order comes back.
    """
    act(context, f"Trade {trade} is busted.", "bust", trade=trade)


@app.command("list")
def list_series(
    context: typer.Context,
    symbol: Symbol,
    first_day: Annotated[
        str | None, typer.Option(metavar="DATE", help="As 2008-06-19. Default: at once.")
    ] = None,
) -> None:
    """List an extra series."""
    done = f"{symbol} is listed{f' from {first_day}' if first_day else ''}."
    act(context, done, "list", symbol=symbol, first_day=first_day)


@app.command()
def last_trading_day(context: typer.Context, symbol: Symbol, date: Date) -> None:
    """Move a series' last trading day.

    The feed gives notice of it.
    """
    done = f"The last trading day of {symbol} is {date}."
    act(context, done, "last_trading_day", symbol=symbol, date=date)


@app.command()
def holiday(context: typer.Context, date: Date) -> None:
    """Shut the market on a day."""
    act(context, f"The market is shut on {date}.", "holiday", date=date)


@app.command()
def cancel_holiday(context: typer.Context, date: Date) -> None:
    """Take back a future holiday.

    A last trading day that it brought forward goes back too.
    """
    act(context, f"The market is open on {date}.", "cancel_holiday", date=date)


@app.command()
def adjust(
    context: typer.Context,
    root: Root,
    ratio: Annotated[str, typer.Argument(metavar="RATIO", help="0.5 for a two-for-one split.")],
    key: Key = None,
) -> None:
    """Adjust a share's series for a corporate action.

    Only while the market is closed. Their orders are cancelled, and their symbols gain a letter.
    """
    done = f"The series of {root} are adjusted by {ratio}."
    act(context, done, "adjust", root=root, ratio=ratio, key=key)


@app.command()
def underlying(context: typer.Context, root: Root, price: Price, date: OnDate = None) -> None:
    """Record an underlying's close, or an exchange rate."""
    done = f"The close of {root} for {date or 'today'} is {price}."
    act(context, done, "underlying", root=root, price=price, date=date)


@app.command()
def spot_trades(
    context: typer.Context,
    root: Root,
    trades: Annotated[
        list[str] | None, typer.Argument(metavar="[QTY@PRICE]...", help="As 500@39.6.")
    ] = None,
    none: Annotated[bool, typer.Option("--none", help="The share did not trade.")] = False,
    date: OnDate = None,
) -> None:
    """Record all of a day's spot trades in a share.

    They replace what is on record for that day. `import` reads them from a file.
    """
    if bool(trades) == none:
        raise typer.BadParameter("give the trades, or --none for a day without any")
    pairs = []
    for trade in trades or ():
        match = re.fullmatch(r"([0-9]{1,13})@(.+)", trade)
        if match is None:
            raise typer.BadParameter(f"{trade!r} is not QTY@PRICE, as 500@39.6")
        pairs.append((match[2], int(match[1])))
    done = f"Spot trades of {root} for {date or 'today'}: {len(pairs) or 'none'}."
    act(context, done, "spot_trades", root=root, trades=pairs, date=date)


@app.command()
def forget(
    context: typer.Context,
    date: Date,
    root: Annotated[
        str | None, typer.Option("--root", metavar="ROOT", help="The product, as TEL.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="INPUT", help="underlying, spot_trades or rate.")
    ] = None,
) -> None:
    """Take back a day's close and spot trades, or its interest rate.

    A final price that was set from them stands until it is corrected.
    """
    done = f"Took back the {only or 'inputs'} of {f'{root} for ' if root else ''}{date}."
    act(context, done, "forget", date=date, root=root, only=only)


# A negative rate looks like an option.
@app.command(context_settings={"ignore_unknown_options": True})
def rate(
    context: typer.Context,
    percent: Annotated[str, typer.Argument(metavar="PERCENT", help="A year, as 6.48.")],
    date: OnDate = None,
) -> None:
    """Record the central bank's interest rate.

    It is in force from its date, and goes into the theoretical price of a new series.
    """
    done = f"The interest rate is {percent}% from {date or 'today'}."
    act(context, done, "rate", percent=percent, date=date)


@app.command()
def clock(
    context: typer.Context,
    time: Annotated[
        str, typer.Argument(metavar="TIME", help="As 2008-04-15T10:00, 16:30 today, open or close.")
    ],
) -> None:
    """Move a simulated clock forward.

    Every scheduled step on the way is taken. The server must have been started with --clock.
    Times are the market's. The named ones are pre-open, open, pre-close, close, "end of day" and
    "next day".

    On the real clock, `clock now` has the market follow the host's clock after that has leapt.
    """
    say(f"The time is {server(context).move_clock(time).replace('T', ' ')}.")


@app.command()
def resume(context: typer.Context) -> None:
    """Let a paused server take the steps that are due, and then orders."""
    say(f"It takes orders. The time is {server(context).resume()[:19].replace('T', ' ')}.")
