"""The arguments and options that several commands of `bursa trade` share, and their checks."""

from typing import Annotated, Any, Final

import typer

_MAX_NUMBER: Final = 2**63 - 1


def _check_count(number: int | None) -> int | None:
    if number is not None and not 0 < number <= _MAX_NUMBER:
        raise typer.BadParameter(f"{number} is {'too large' if number > 0 else 'below 1'}.")
    return number


SymbolArgument = Annotated[
    str, typer.Argument(metavar="SYMBOL", help="A series, such as TEL08JUN, or a spread.")
]
SymbolFilter = Annotated[
    str, typer.Argument(metavar="[SYMBOL]", help="Include only this series or spread.")
]
QtyArgument = Annotated[
    int, typer.Argument(metavar="QTY", callback=_check_count, help="The number of contracts.")
]
OrderArgument = Annotated[
    int,
    typer.Argument(
        metavar="ORDER", callback=_check_count, help="The order's number, as `orders` shows it."
    ),
]


def price_option(text: str) -> Any:
    return typer.Option(metavar="PRICE", help=text)


def count_option(text: str) -> Any:
    """Returns an option that takes a positive integer."""
    return typer.Option(metavar="N", callback=_check_count, help=text)


def check_prices(*prices: str | None) -> None:
    """Raises `InputError` if a price is malformed.

    Commands call this before they log in, so that a typing mistake does not disconnect a program
    that is trading as the same user.
    """
    from bursa_protocol.units import FINE
    from bursa_server.errors import InputError

    for price in prices:
        try:
            if price is not None:
                # The product is not known yet, so the check allows the most decimals.
                FINE.to_units(price.strip())
        except ValueError as error:
            raise InputError(f"{error}: write a price like 39.8") from None
