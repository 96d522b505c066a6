"""The commands that list, halt and adjust series, bust trades and publish news."""

from typing import Annotated

import typer

from bursa_cli.admin.calls import Date, Key, Root, Symbol, send_action

app = typer.Typer()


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
