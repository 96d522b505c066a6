"""The options of `bursa trade buy` and `sell`, one for each of `ORDER_TERMS`.

A term that is added to the protocol becomes an option without any change here. This module imports
the protocol, which is slow, so `commands.py` imports it only when `bursa trade` is used.
"""

import datetime as dt
import inspect
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, Final

import typer

from bursa_cli.shared.arguments import date_option
from bursa_cli.trade.arguments import check_prices, count_option, price_option
from bursa_protocol.order_terms import ORDER_TERMS, OrderTerm, TermKind

# The order type has no option, because the user writes it in place of the price.
_TERMS: Final = tuple(term for term in ORDER_TERMS if term.name != "type")


def _flag(term: OrderTerm) -> str:
    return f"--{term.name.replace('_', '-')}"


# The options whose value is arbitrary text.
TEXT_FLAGS: Final = tuple(_flag(term) for term in _TERMS if term.kind is TermKind.TEXT)


def add_term_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the `**options` in a command's signature with one parameter for each term.

    Typer builds a command's options from its signature.
    """
    signature = inspect.signature(command)
    *arguments, _options = signature.parameters.values()
    parameters = [*arguments, *map(_parameter, _TERMS)]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def read_terms(context: typer.Context, options: dict[str, Any]) -> dict[str, Any]:
    """Checks the options that the user gave, and returns them as the client library's terms."""
    terms = {}
    for term in _TERMS:
        value = options[term.name]
        if value is None:
            continue
        if term.kind is TermKind.PRICE:
            check_prices(value)
        elif _is_free_text(term) and len(value) > term.max_length:
            context.fail(f"{_flag(term)} is longer than {term.max_length} characters.")
        terms[term.name] = value
    if "until" in terms:
        terms.setdefault("tif", "gtd")
    return terms


def _is_free_text(term: OrderTerm) -> bool:
    # An account is a name, which the client library checks as it checks a symbol.
    return term.kind is TermKind.TEXT and term.name != "account"


def _parameter(term: OrderTerm) -> inspect.Parameter:
    """Returns the parameter for a term. Its value is None, or False for a flag, if not given."""
    value_type, option = _type_and_option(term)
    return inspect.Parameter(
        term.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if term.kind is TermKind.FLAG else None,
        annotation=Annotated[value_type | None, option],
    )


def _type_and_option(term: OrderTerm) -> tuple[Any, Any]:
    text = term.description
    match term.kind:
        case TermKind.FLAG:
            return bool, typer.Option(_flag(term), help=text)
        case TermKind.INTEGER:
            return int, count_option(text)
        case TermKind.PRICE:
            return str, price_option(text)
        case TermKind.DATE:
            return dt.date, date_option(_flag(term), text)
        case TermKind.TEXT:
            return str, typer.Option(metavar="TEXT" if _is_free_text(term) else "NAME", help=text)
        case TermKind.CODE:
            # A code of 0 means "off", which the user chooses by leaving the option out.
            choices = [str(code) for code in term.codes or () if code != 0]
            if term.default != 0:
                text += f" The default is `{term.default}`."
            return StrEnum(term.name, choices), typer.Option(help=text)
