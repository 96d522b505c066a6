"""The commands of `bursa trade`. See shell.md."""

import functools
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import typer
from typer.core import TyperGroup

from bursa_cli.shared.arguments import (
    AsJson,
    Closed,
    GatewayOption,
    TlsCaOption,
    TlsOption,
    UserOption,
)
from bursa_cli.trade.arguments import (
    OrderArgument,
    QtyArgument,
    SymbolArgument,
    SymbolFilter,
    check_prices,
    count_option,
    price_option,
)

if TYPE_CHECKING:
    from bursa_cli.trade.login import TradeLogin

# The options of `bursa trade` itself: those that take a value, and those that do not.
_GROUP_OPTIONS: Final = ("--address", "--user", "--tls-ca")
_GROUP_FLAGS: Final = ("--tls", "--json")
_NEGATIVE_NUMBER: Final = re.compile(r"-\.?[0-9]")
_UNTIL_HELP: Final = "With --until, the default time in force is `gtd` (good till date)."


class _TradeGroup(TyperGroup):
    """The group of `bursa trade`, which has a freer syntax than Typer offers."""

    @property
    def commands(self) -> Any:
        """All commands. `buy` and `sell` are built on first use, to keep `bursa --help` fast."""
        return _order_commands() | self._other_commands

    @commands.setter
    def commands(self, commands: Any) -> None:
        self._other_commands = commands

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Rewrites the arguments into the form that Typer expects, and parses them.

        The user may leave out DIR, put the group's options anywhere, and give a negative price.
        """
        from bursa_cli.trade.order_options import TEXT_FLAGS

        own: list[str] = []
        rest: list[str] = []
        remaining = iter(args)
        for arg in remaining:
            if arg in TEXT_FLAGS:
                # The value is passed on unchanged, even if it looks like an option.
                rest += [arg, *islice(remaining, 1)]
            elif arg in _GROUP_OPTIONS:
                own += [arg, next(remaining, None) or ctx.fail(f"Option {arg!r} needs a value.")]
            elif arg in _GROUP_FLAGS or arg.partition("=")[0] in _GROUP_OPTIONS:
                own.append(arg)
            elif _NEGATIVE_NUMBER.match(arg):
                # The leading space stops Typer from reading the number as an option.
                rest.append(f" {arg}")
            else:
                rest.append(arg)
        has_address = any(arg.startswith("--address") for arg in own)
        may_be_dir = bool(rest) and rest[0] not in self.commands and not rest[0].startswith("-")
        if may_be_dir and (not has_address or Path(rest[0]).is_dir()):
            own += ["--dir", rest.pop(0)]
        return super().parse_args(ctx, own + rest)


app = typer.Typer(cls=_TradeGroup, no_args_is_help=True, rich_markup_mode=None)


@app.callback(subcommand_metavar="[DIR] COMMAND [ARGS]...")
def _trade(
    context: typer.Context,
    directory: Annotated[Path | None, typer.Option("--dir", hidden=True)] = None,
    address: GatewayOption = None,
    user: UserOption = None,
    tls: TlsOption = False,
    ca: TlsCaOption = None,
    as_json: AsJson = False,
) -> None:
    """Enter and manage orders from a shell.

    DIR is the directory of an exchange that is running on this machine. For example:

    \b
    bursa trade DIR buy TEL08JUN 5 39.8
    bursa trade --address HOST:PORT --user NAME orders

    The password is taken from $BURSA_PASSWORD or, if that is not set, from DIR/credentials.json.
    If neither has it, you are asked for it.

    The commands that list something, such as `orders` and `positions`, only read. Any other command
    disconnects a program that is trading as the same user.
    """
    context.obj = (directory, address, user, tls, ca, as_json)


def _login(context: typer.Context) -> "TradeLogin":
    from bursa_cli.trade.login import TradeLogin

    return TradeLogin(*context.obj)


@functools.cache
def _order_commands() -> dict[str, Any]:
    """Builds `buy` and `sell`, whose options come from the protocol's table of order terms."""
    group = typer.Typer(rich_markup_mode=None)
    for side in ("buy", "sell"):
        text = f"Enter an order to {side}, and show any immediate fills.\n\n{_UNTIL_HELP}"
        group.command(side, help=text)(_order_command(side))
    return dict(typer.main.get_group(group).commands)


def _order_command(side: Literal["buy", "sell"]) -> Callable[..., None]:
    from bursa_cli.trade.order_options import add_term_options, read_terms

    @add_term_options
    def enter(
        context: typer.Context,
        symbol: SymbolArgument,
        qty: QtyArgument,
        price: Annotated[
            str,
            typer.Argument(
                metavar="PRICE", help="A limit price, `market`, or `unpriced` (market-to-limit)."
            ),
        ],
        **options: Any,
    ) -> None:
        limit = None if price.lower() in ("market", "unpriced") else price
        check_prices(limit)
        terms: Any = read_terms(context, options) | {"type": "limit" if limit else price}
        _login(context).request(
            lambda session: session.order(symbol.upper(), side, qty, limit, **terms),
            _trigger_note(terms),
        )

    return enter


def _trigger_note(terms: dict[str, Any]) -> str:
    trigger = terms.get("stop") or terms.get("touch")
    return f"It waits for its trigger, {trigger}." if trigger else ""


@app.command()
def amend(
    context: typer.Context,
    symbol: SymbolArgument,
    order: OrderArgument,
    qty: Annotated[
        int | None, count_option("The new total quantity, including what has been filled.")
    ] = None,
    price: Annotated[str | None, typer.Option("--price", help="The new limit price.")] = None,
    stop: Annotated[
        str | None, price_option("The new trigger price of a waiting stop order.")
    ] = None,
    touch: Annotated[
        str | None, price_option("The new trigger price of a waiting if-touched order.")
    ] = None,
) -> None:
    """Change an order's quantity, price or trigger price."""
    changes: Any = {"qty": qty, "price": price, "stop": stop, "touch": touch}
    if all(value is None for value in changes.values()):
        context.fail("Give --qty, --price, --stop or --touch.")
    check_prices(price, stop, touch)
    _login(context).request(
        lambda session: session.amend(symbol.upper(), order, **changes), _trigger_note(changes)
    )


@app.command()
def cancel(context: typer.Context, symbol: SymbolArgument, order: OrderArgument) -> None:
    """Cancel an order."""
    _login(context).request(lambda session: session.cancel(symbol.upper(), order))


@app.command()
def suspend(context: typer.Context, symbol: SymbolArgument, order: OrderArgument) -> None:
    """Take an order out of the book until it is resumed."""
    _login(context).request(lambda session: session.suspend(symbol.upper(), order))


@app.command()
def resume(context: typer.Context, symbol: SymbolArgument, order: OrderArgument) -> None:
    """Put a suspended order back, with new time priority."""
    _login(context).request(lambda session: session.resume(symbol.upper(), order))


@app.command()
def cancel_all(
    context: typer.Context,
    symbol: SymbolFilter = "",
    account: Annotated[
        str, typer.Option(metavar="NAME", help="Cancel only the orders of this account.")
    ] = "",
) -> None:
    """Cancel all the user's orders."""
    _login(context).request(lambda session: session.cancel_all(symbol.upper(), account=account))


@app.command()
def orders(context: typer.Context, symbol: SymbolFilter = "") -> None:
    """List the user's open orders."""
    _login(context).query(lambda session: session.open_orders(symbol.upper()), "No open orders.")


@app.command()
def fills(context: typer.Context, symbol: SymbolFilter = "") -> None:
    """List the user's fills of this trading day.

    Fills of trades that the operator has busted are left out.
    """
    _login(context).fills(symbol.upper())


@app.command()
def funding(context: typer.Context, symbol: SymbolFilter = "") -> None:
    """List the funding payments of this trading day.

    AMOUNT is negative if the account paid.
    """
    _login(context).funding(symbol.upper())


@app.command()
def liquidations(context: typer.Context) -> None:
    """List this trading day's liquidations, deleveraging and insurance payments."""
    _login(context).liquidations()


@app.command()
def positions(context: typer.Context, symbol: SymbolFilter = "", closed: Closed = False) -> None:
    """List net positions, with their average price, P&L and fees.

    The table also shows how many contracts the open orders would buy and sell, the funding that a
    position has received, and its estimated liquidation price if it has one.
    """
    _login(context).query(
        lambda session: session.positions(symbol.upper(), closed=closed), "No positions."
    )


@app.command()
def balances(context: typer.Context) -> None:
    """List each account's balance, equity, margin in use (REQUIREMENT) and available margin."""
    _login(context).query(lambda session: session.balances(), "No accounts.")
