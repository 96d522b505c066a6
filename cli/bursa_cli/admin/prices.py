"""The commands that set prices, and record the inputs from which the market calculates them."""

import datetime as dt
import re
from typing import Annotated

import typer

from bursa_cli.admin.calls import Date, Root, Symbol, admin_client, send_action
from bursa_cli.shared.terminal import print_escaped

Price = Annotated[str, typer.Argument(metavar="PRICE", help="A price, such as 39.6.")]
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
def index(context: typer.Context, root: Root, price: Price) -> None:
    """Set a product's index price.

    The feed publishes it. If the product has mark_band_percent, its mark prices and daily
    settlement prices are held within that distance of the index price.
    """
    send_action(context, f"The index price of {root} is {price}.", "index", root=root, price=price)


@app.command()
def stream_index(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(metavar="[FILE]", help="A file or a named pipe, or - for standard input."),
    ] = "-",
    root: Annotated[
        str | None,
        typer.Option("--root", metavar="ROOT", help="The product of lines that have only a price."),
    ] = None,
    max_move: Annotated[
        float,
        typer.Option(
            metavar="PERCENT",
            help="Hold back a price that is further than this from the last one, until the next "
            "price confirms it.",
        ),
    ] = 1,
) -> None:
    """Send index prices as they arrive, until the input ends.

    Each line is a product's root and its price, as in `BTC 60000.5` or `BTC,60000.5`, or a JSON
    object with `root` and `price`. A bad line is reported and skipped. If the server stops, the
    command keeps each product's latest price, and sends it when the server is back.

    The exit status is 1 if a line was skipped, or if a product's last price was not applied.
    """
    from fractions import Fraction

    from bursa_cli.admin.index_sender import IndexSender

    if not 0 < max_move < 1e9:
        raise typer.BadParameter("--max-move must be a number above 0")
    sender = IndexSender(admin_client(context), root, Fraction(str(max_move)) / 100)
    is_complete = sender.stream(file)
    print(f"Index prices applied: {sender.applied:,}. Held back: {sender.held_back:,}.")
    if not is_complete:
        raise typer.Exit(1)


@app.command()
def underlying(context: typer.Context, root: Root, price: Price, date: OnDate = None) -> None:
    """Record an underlying's close or an exchange rate.

    A series that has not traded yet takes its reference price from the close. A currency future
    settles at the exchange rate of its expiry date.
    """
    confirmation = f"The close of {root} for {date or 'today'} is {price}."
    send_action(context, confirmation, "underlying", root=root, price=price, date=date)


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
