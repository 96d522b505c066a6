"""The commands that change series, prices from outside, the calendar and the clock."""

import datetime as dt
import re
from typing import Annotated

import typer

from bursa_cli.admin.calls import Key, Symbol, admin_client, send_action
from bursa_cli.shared.terminal import print_escaped

Price = Annotated[str, typer.Argument(metavar="PRICE", help="A price, such as 39.6.")]
Root = Annotated[str, typer.Argument(metavar="ROOT", help="A product's root symbol, such as TEL.")]
Date = Annotated[str, typer.Argument(metavar="DATE", help="A date, such as 2008-06-19.")]
OnDate = Annotated[
    str | None,
    typer.Option(
        "--date", metavar="DATE", help="The trading day, such as 2008-06-19. Default: today."
    ),
]
Force = Annotated[
    bool,
    typer.Option(
        "--force",
        help="Accept the price even if it is more than 50% away from the last settlement price "
        "(or from the reference price, if there is none).",
    ),
]

app = typer.Typer()


@app.command()
def reference(context: typer.Context, symbol: Symbol, price: Price) -> None:
    """Set a series' reference price until the next close.

    The price limits are measured from the reference price. Orders outside the new limits are
    suspended.
    """
    confirmation = f"The reference price of {symbol} is {price}."
    send_action(context, confirmation, "reference", symbol=symbol, price=price)


@app.command()
def limits(
    context: typer.Context,
    symbol: Annotated[
        str,
        typer.Argument(
            metavar="SYMBOL", help="A series, such as TEL08JUN, or a product, such as TEL."
        ),
    ],
    points: Annotated[
        str | None,
        typer.Option(metavar="N", help="Allow N price points either side of the reference price."),
    ] = None,
    percent: Annotated[
        str | None,
        typer.Option(metavar="N", help="Allow N percent either side of the reference price."),
    ] = None,
    lift: Annotated[bool, typer.Option("--lift", help="Remove the limits.")] = False,
) -> None:
    """Change or remove price limits until the next close.

    The change applies to one series, or to every series of a product. Give exactly one of --points,
    --percent and --lift.
    """
    width = "lifted" if lift else f"{points or f'{percent}%'} either side of its reference"
    confirmation = f"The limits of {symbol} are {width}."
    send_action(
        context, confirmation, "limits", symbol=symbol, points=points, percent=percent, lift=lift
    )


@app.command()
def halt(context: typer.Context, symbol: Symbol) -> None:
    """Halt trading in a series.

    Its orders stay in the book, and can only be cancelled or suspended. The halt lasts until you
    run `reopen`, even across days.
    """
    send_action(context, f"{symbol} is halted.", "halt", symbol=symbol)


@app.command()
def reopen(
    context: typer.Context,
    symbol: Symbol,
    seconds: Annotated[
        int | None,
        typer.Option(help="The length of the call phase. Default: the setting reopening_minutes."),
    ] = None,
) -> None:
    """Reopen a halted series with an auction.

    Orders are first collected in a call phase, without matching. The auction runs when that phase
    ends.
    """
    send_action(
        context, f"The halt of {symbol} is lifted.", "reopen", symbol=symbol, seconds=seconds
    )


@app.command()
def settlement_price(
    context: typer.Context,
    symbol: Symbol,
    price: Price,
    date: OnDate = None,
    force: Force = False,
) -> None:
    """Set or correct a daily settlement price.

    Positions are marked to market at this price. Before the day's close, it replaces the price that
    the exchange would calculate. After the close and until the next open, it corrects that day's
    price, and the difference in variation margin is paid. Use --date to name the day to correct.
    """
    admin = admin_client(context)
    action = {"do": "settlement_price", "symbol": symbol, "price": price}
    admin.send(action | _options_in_use(date=date, force=force))
    [phase] = [row["phase"] for row in admin.get("series") if row["symbol"] == symbol]
    status = admin.get("status")
    day = date or dt.date.fromisoformat(status["session"]).isoformat()
    settled = {row["date"] for row in admin.get("settlements") if row["symbol"] == symbol}
    for row in [] if day in settled else status.get("waiting", []):
        if (row["symbol"], row["kind"]) == (symbol, "settlement"):
            print_escaped(f"{symbol} will settle at {price} at the close of {row['date']}.")
            if date is None and phase in ("closed", "pre_open"):
                print_escaped(
                    "To correct the last close instead, discard this price with clear-price, "
                    "and then give it again with --date."
                )
            return
    print_escaped(f"The settlement price of {symbol} for {day} is {price}.")


@app.command()
def final_price(
    context: typer.Context,
    symbol: Symbol,
    price: Price,
    early: Annotated[
        bool, typer.Option("--early", help="Accept the price although the series is still trading.")
    ] = False,
    force: Force = False,
) -> None:
    """Set or correct a series' final settlement price.

    The series settles at this price as soon as it has expired. For a share future, the price is
    rounded to the tick. A final price can be corrected for five trading days, and the difference is
    then paid.
    """
    # Without this check, a mistyped symbol would set the final price of a series that expires
    # months later.
    for series in [] if early else admin_client(context).get("series"):
        if series["symbol"] == symbol and series["phase"] != "awaiting_final":
            raise SystemExit(
                f"bursa: {symbol} trades until {series['last_trading_day']}; "
                "pass --early to supply its final price now"
            )
    action = {"do": "final_price", "symbol": symbol, "price": price}
    admin_client(context).send(action | _options_in_use(force=force))
    # The market may have rounded the price, so show the one that it used.
    for row in admin_client(context).get("settlements"):
        if (row["symbol"], row["method"]) == (symbol, "final"):
            print_escaped(f"The final price of {symbol} is {row['price']}.")
            return
    print_escaped(f"The final price of {symbol} will be {price}, rounded to the tick for a share.")


def _options_in_use(**options: object) -> dict[str, object]:
    """Returns the options that are set.

    A server of an older release refuses an option that it does not know, even an unset one.
    """
    return {name: value for name, value in options.items() if value}


@app.command()
def clear_price(
    context: typer.Context,
    symbol: Symbol,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="The price to discard: settlement or final. Default: both."
        ),
    ] = None,
) -> None:
    """Discard a pending settlement or final price.

    `status` lists the pending prices. If a final price is on hold, the day's input from which it
    was calculated is removed too.
    """
    confirmation = f"Discarded the pending {f'{only} price' if only else 'prices'} of {symbol}."
    send_action(context, confirmation, "clear_price", symbol=symbol, only=only)


@app.command()
def bust(
    context: typer.Context,
    trade: Annotated[int, typer.Argument(metavar="TRADE", help="The trade's number.")],
) -> None:
    """Cancel (bust) one of today's trades.

    This is possible only until the series closes. Positions, fees and volume are restored as if the
    trade had not happened. The two orders are not put back in the book.
    """
    send_action(context, f"Trade {trade} is busted.", "bust", trade=trade)


@app.command("list")
def list_series(
    context: typer.Context,
    symbol: Symbol,
    first_day: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="The first trading day, such as 2008-06-19. Default: immediately."
        ),
    ] = None,
) -> None:
    """List an extra series, so that it can be traded."""
    confirmation = f"{symbol} is listed{f' from {first_day}' if first_day else ''}."
    send_action(context, confirmation, "list", symbol=symbol, first_day=first_day)


@app.command()
def last_trading_day(context: typer.Context, symbol: Symbol, date: Date) -> None:
    """Move a series' last trading day.

    The change is announced on the market data feed.
    """
    confirmation = f"The last trading day of {symbol} is {date}."
    send_action(context, confirmation, "last_trading_day", symbol=symbol, date=date)


@app.command()
def holiday(context: typer.Context, date: Date) -> None:
    """Close the market for a day."""
    send_action(context, f"The market is closed on {date}.", "holiday", date=date)


@app.command()
def cancel_holiday(context: typer.Context, date: Date) -> None:
    """Make a future holiday a trading day again.

    If the holiday had moved a series' last trading day earlier, that day moves back.
    """
    send_action(context, f"The market is open on {date}.", "cancel_holiday", date=date)


@app.command()
def adjust(
    context: typer.Context,
    root: Root,
    ratio: Annotated[
        str,
        typer.Argument(
            metavar="RATIO", help="The price factor, such as 0.5 for a two-for-one split."
        ),
    ],
    key: Key = None,
) -> None:
    """Adjust a share future for a corporate action.

    This is possible only while the product is closed. In each of its series, prices are multiplied
    by RATIO and the multiplier is divided by it. The series' orders are cancelled, and their
    symbols gain a letter.
    """
    confirmation = f"The series of {root} are adjusted by {ratio}."
    send_action(context, confirmation, "adjust", root=root, ratio=ratio, key=key)


@app.command()
def underlying(context: typer.Context, root: Root, price: Price, date: OnDate = None) -> None:
    """Record an underlying's close or an exchange rate.

    A series that has not traded yet takes its reference price from the close. A currency future
    settles at the exchange rate of its expiry date.
    """
    confirmation = f"The close of {root} for {date or 'today'} is {price}."
    send_action(context, confirmation, "underlying", root=root, price=price, date=date)


@app.command()
def index(context: typer.Context, root: Root, price: Price) -> None:
    """Set a product's index price.

    The feed publishes it. If the product has mark_band_percent, its mark prices and daily
    settlement prices are held within that distance of the index price.
    """
    send_action(context, f"The index price of {root} is {price}.", "index", root=root, price=price)


@app.command()
def news(
    context: typer.Context,
    root: Root,
    text: Annotated[str, typer.Argument(metavar="[TEXT]", help="The text to publish.")] = "",
    move_percent: Annotated[
        str | None,
        typer.Option(metavar="N", help="Move the fair value by N percent. A fall is negative."),
    ] = None,
    volatility: Annotated[
        str | None, typer.Option(metavar="N", help="Multiply the volatility by N for --seconds.")
    ] = None,
    withdraw_makers: Annotated[
        bool, typer.Option("--withdraw-makers", help="Keep the market makers away for --seconds.")
    ] = False,
    seconds: Annotated[
        int | None,
        typer.Option(metavar="N", help="How long --volatility and --withdraw-makers last."),
    ] = None,
) -> None:
    """Publish news about a product on the feed.

    The options are not published. They need `bursa serve --traders`, whose traders react before the
    text is public.
    """
    send_action(
        context,
        f"The news about {root} is out.",
        "news",
        root=root,
        text=text,
        move_percent=move_percent,
        volatility=volatility,
        withdraw_makers=withdraw_makers,
        seconds=seconds,
    )


@app.command()
def spot_trades(
    context: typer.Context,
    root: Root,
    trades: Annotated[
        list[str] | None,
        typer.Argument(metavar="[QTY@PRICE]...", help="The trades, such as 500@39.6."),
    ] = None,
    none: Annotated[
        bool, typer.Option("--none", help="Record that the share did not trade that day.")
    ] = False,
    date: OnDate = None,
) -> None:
    """Record all of a day's spot trades in a share.

    A share future's final price is the volume-weighted average price of these trades. They replace
    any that are recorded for that day. To read them from a file, use `import`.
    """
    if bool(trades) == none:
        raise typer.BadParameter("give either the trades, or --none for a day without any")
    pairs = []
    for trade in trades or ():
        match = re.fullmatch(r"([0-9]{1,13})@(.+)", trade)
        if match is None:
            raise typer.BadParameter(f"{trade!r} is not a trade: write QTY@PRICE, such as 500@39.6")
        pairs.append((match[2], int(match[1])))
    confirmation = f"Spot trades of {root} for {date or 'today'}: {len(pairs) or 'none'}."
    send_action(context, confirmation, "spot_trades", root=root, trades=pairs, date=date)


@app.command()
def forget(
    context: typer.Context,
    date: Date,
    root: Annotated[
        str | None,
        typer.Option(
            "--root",
            metavar="ROOT",
            help="The product, such as TEL. Required unless --only is rate.",
        ),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="INPUT",
            help="Remove only this input: underlying (the close), spot_trades or rate.",
        ),
    ] = None,
) -> None:
    """Remove the inputs recorded for a day.

    This removes a product's close and spot trades, or with `--only rate` the interest rate. A final
    price that was calculated from them stays in force until you correct it.
    """
    confirmation = f"Removed the {only or 'inputs'} of {f'{root} for ' if root else ''}{date}."
    send_action(context, confirmation, "forget", date=date, root=root, only=only)


# Unknown options are allowed because a negative rate looks like an option.
@app.command(context_settings={"ignore_unknown_options": True})
def rate(
    context: typer.Context,
    percent: Annotated[
        str, typer.Argument(metavar="PERCENT", help="The yearly rate in percent, such as 6.48.")
    ],
    date: OnDate = None,
) -> None:
    """Record the central bank's interest rate.

    The rate applies from its date onwards, and is used in the theoretical price of a new series.
    """
    confirmation = f"The interest rate is {percent}% from {date or 'today'}."
    send_action(context, confirmation, "rate", percent=percent, date=date)


@app.command()
def clock(
    context: typer.Context,
    time: Annotated[
        str,
        typer.Argument(
            metavar="TIME",
            help="A date and time (2008-04-15T10:00), a time today (16:30) or a named time.",
        ),
    ],
) -> None:
    """Move a simulated clock forward.

    The server must be on a simulated clock, which `bursa serve` sets with --clock TIME or --speed.
    It runs every scheduled step on the way. Times are in the market's time zone. The named times
    are pre-open, open, pre-close, close, "end of day" and "next day".

    On the real clock, the market does not follow a large forward jump of the host's clock. If the
    host's time is right, `clock now` accepts it.
    """
    print_escaped(f"The time is {admin_client(context).move_clock(time).replace('T', ' ')}.")


@app.command()
def resume(context: typer.Context) -> None:
    """Resume a paused server.

    The server runs the scheduled steps that are due, and then accepts orders.
    """
    time = admin_client(context).resume()[:19].replace("T", " ")
    print_escaped(f"The server accepts orders. The time is {time}.")
