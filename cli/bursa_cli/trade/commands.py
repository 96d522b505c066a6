"""`bursa trade`: the commands and their arguments."""

import datetime as dt
import enum
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import typer
from typer.core import TyperGroup

from bursa_cli.shared.arguments import AsJson

if TYPE_CHECKING:
    from bursa_cli.trade.login import Login

_MAX_NUMBER: Final = 2**63 - 1
_MAX_LABEL: Final = 64
_LOGIN_VALUES: Final = ("--address", "--user", "--tls-ca")
_LOGIN_FLAGS: Final = ("--tls", "--json")
_NEGATIVE: Final = re.compile(r"-\.?[0-9]")


class _Group(TyperGroup):
    """Lets DIR be left out, the login's options stand anywhere, and a price be negative."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        login: list[str] = []
        rest: list[str] = []
        words = iter(args)
        for word in words:
            if word in ("--label", "--account"):
                # Its text may look like anything, one of the login's options too.
                rest += [word, *islice(words, 1)]
            elif word in _LOGIN_VALUES:
                login += [word, next(words, None) or ctx.fail(f"Option {word!r} needs a value.")]
            elif word in _LOGIN_FLAGS or word.partition("=")[0] in _LOGIN_VALUES:
                login.append(word)
            elif _NEGATIVE.match(word):
                # With a space before it, it is not taken for an option.
                rest.append(f" {word}")
            else:
                rest.append(word)
        has_address = any(word.startswith("--address") for word in login)
        is_word = bool(rest) and rest[0] not in self.commands and not rest[0].startswith("-")
        if is_word and (not has_address or Path(rest[0]).is_dir()):
            login += ["--dir", rest.pop(0)]
        return super().parse_args(ctx, login + rest)


class _Validity(enum.StrEnum):
    day = "day"
    open = "open"
    gtd = "gtd"
    fok = "fok"
    ioc = "ioc"


class _SelfTrade(enum.StrEnum):
    cancel_incoming = "cancel_incoming"
    cancel_resting = "cancel_resting"


def _price_option(text: str) -> Any:
    return typer.Option(metavar="PRICE", help=text)


def _count_option(text: str) -> Any:
    return typer.Option(metavar="N", callback=_check_size, help=text)


def _check_size(number: int | None) -> int | None:
    if number is not None and not 0 < number <= _MAX_NUMBER:
        raise typer.BadParameter(f"{number} is {'too large' if number > 0 else 'below 1'}.")
    return number


_Symbol = Annotated[
    str, typer.Argument(metavar="SYMBOL", help="A series, as TEL08JUN, or a spread.")
]
_Scope = Annotated[str, typer.Argument(metavar="[SYMBOL]", help="Only this series or spread.")]
_Order = Annotated[
    int, typer.Argument(metavar="ORDER", callback=_check_size, help="The order's number.")
]

app = typer.Typer(cls=_Group, no_args_is_help=True, rich_markup_mode=None)


@app.callback(subcommand_metavar="[DIR] COMMAND [ARGS]...")
def _trade(
    context: typer.Context,
    directory: Annotated[Path | None, typer.Option("--dir", hidden=True)] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The gateway, in place of DIR.")
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="In a sandbox, demo1 by default.")
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Connect with TLS.")] = False,
    ca: Annotated[
        Path | None,
        typer.Option("--tls-ca", metavar="FILE", help="Use TLS, and trust this PEM certificate."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Enter and manage orders from a shell.

    \b
    bursa trade DIR buy TEL08JUN 5 39.8
    bursa trade --address HOST:PORT --user NAME orders

    The password comes from $BURSA_PASSWORD, else from DIR/credentials.json, else from a prompt.

    orders, fills, positions and balances only look, and disturb nobody. Any other command
    disconnects a program that is trading as the same user.
    """
    context.obj = (directory, address, user, tls, ca, as_json)


def _login(context: typer.Context) -> "Login":
    from bursa_cli.trade.login import Login

    return Login(*context.obj)


def _entry(side: Literal["buy", "sell"]) -> Callable[..., None]:
    def enter(
        context: typer.Context,
        symbol: _Symbol,
        qty: Annotated[int, typer.Argument(metavar="QTY", callback=_check_size, help="Contracts.")],
        price: Annotated[
            str, typer.Argument(metavar="PRICE", help="A limit price, `market` or `unpriced`.")
        ],
        tif: Annotated[_Validity | None, typer.Option(help="Validity; day by default.")] = None,
        until: Annotated[
            dt.datetime | None,
            typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Good till this date."),
        ] = None,
        display: Annotated[int | None, _count_option("Show at most N contracts.")] = None,
        stop: Annotated[str | None, _price_option("A stop order's trigger.")] = None,
        touch: Annotated[str | None, _price_option("An if-touched order's trigger.")] = None,
        post_only: Annotated[
            bool, typer.Option("--post-only", help="Be rejected rather than trade on arrival.")
        ] = False,
        reduce_only: Annotated[
            bool, typer.Option("--reduce-only", help="Only close a position, and never rest.")
        ] = False,
        stp: Annotated[_SelfTrade | None, typer.Option(help="Self-trade prevention.")] = None,
        account: Annotated[
            str, typer.Option(metavar="NAME", help="By default, the user's first.")
        ] = "",
        label: Annotated[
            str, typer.Option(metavar="TEXT", help="Your own name for it, up to 64 characters.")
        ] = "",
    ) -> None:
        limit = None if price.lower() in ("market", "unpriced") else price
        _check_prices(limit, stop, touch)
        if len(label) > _MAX_LABEL:
            context.fail(f"--label is longer than {_MAX_LABEL} characters.")
        terms: Any = {
            "type": "limit" if limit else price,
            "tif": tif or ("gtd" if until else "day"),
            "until": until and until.date(),
            "display": display,
            "stop": stop,
            "touch": touch,
            "post_only": post_only,
            "reduce_only": reduce_only,
            "stp": stp or "allow",
            "account": account,
            "label": label,
        }
        note = f"It waits for its trigger, {stop or touch}." if stop or touch else ""
        _login(context).request(lambda s: s.order(symbol.upper(), side, qty, limit, **terms), note)

    return enter


app.command("buy", help="Enter an order to buy, and show what it gets at once.")(_entry("buy"))
app.command("sell", help="Enter an order to sell, and show what it gets at once.")(_entry("sell"))


@app.command()
def amend(
    context: typer.Context,
    symbol: _Symbol,
    order: _Order,
    qty: Annotated[int | None, _count_option("The new total, fills included.")] = None,
    price: Annotated[str | None, typer.Option("--price", help="The new limit price.")] = None,
    stop: Annotated[str | None, _price_option("A waiting stop order's new trigger.")] = None,
    touch: Annotated[str | None, _price_option("The same for an if-touched order.")] = None,
) -> None:
    """Change an order's quantity, price or trigger."""
    changes: Any = {"qty": qty, "price": price, "stop": stop, "touch": touch}
    if all(value is None for value in changes.values()):
        context.fail("Give --qty, --price, --stop or --touch.")
    _check_prices(price, stop, touch)
    note = f"It waits for its trigger, {stop or touch}." if stop or touch else ""
    _login(context).request(lambda s: s.amend(symbol.upper(), order, **changes), note)


@app.command()
def cancel(context: typer.Context, symbol: _Symbol, order: _Order) -> None:
    """Cancel an order."""
    _login(context).request(lambda s: s.cancel(symbol.upper(), order))


@app.command()
def suspend(context: typer.Context, symbol: _Symbol, order: _Order) -> None:
    """Take an order out of the book, and keep it."""
    _login(context).request(lambda s: s.suspend(symbol.upper(), order))


@app.command()
def resume(context: typer.Context, symbol: _Symbol, order: _Order) -> None:
    """Put a suspended order back, with new time priority."""
    _login(context).request(lambda s: s.resume(symbol.upper(), order))


@app.command()
def cancel_all(
    context: typer.Context,
    symbol: _Scope = "",
    account: Annotated[str, typer.Option(metavar="NAME", help="Only this account.")] = "",
) -> None:
    """Cancel all the user's orders."""
    _login(context).request(lambda s: s.cancel_all(symbol.upper(), account=account))


@app.command()
def orders(context: typer.Context, symbol: _Scope = "") -> None:
    """List the user's open orders."""
    _login(context).query(lambda s: s.open_orders(symbol.upper()), "No open orders.")


@app.command()
def fills(context: typer.Context, symbol: _Scope = "") -> None:
    """List the user's fills of this trading day, but for busted ones."""
    _login(context).fills(symbol.upper())


@app.command()
def positions(context: typer.Context, symbol: _Scope = "") -> None:
    """List net positions, their open profit, and the contracts in open orders."""
    _login(context).query(lambda s: s.positions(symbol.upper()), "No positions.")


@app.command()
def balances(context: typer.Context) -> None:
    """List each account's balance, margin requirement and open profit."""
    _login(context).query(lambda s: s.balances(), "No accounts.")


def _check_prices(*prices: str | None) -> None:
    """Before the login, so that a slip of the finger disconnects nobody."""
    from bursa_protocol import price_to_units
    from bursa_server.errors import InputError

    for price in prices:
        try:
            if price is not None:
                price_to_units(price.strip())
        except ValueError as error:
            raise InputError(f"{error}: write a price as 39.8") from None
