"""Reads a stream of index prices, holds back outliers, and sends the rest to the server.

See perpetuals.md#stream-the-index-prices.
"""

import io
import re
import select
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from decimal import Decimal
from fractions import Fraction
from typing import Final, NamedTuple, cast

from bursa_cli.shared.terminal import print_note
from bursa_client.admin import Admin, AdminError
from bursa_protocol import Symbol
from bursa_protocol.units import AVERAGE_PLACES, shortest_decimal
from bursa_server.errors import InputError
from bursa_server.market.inputs.values import check_number
from bursa_server.reading import lines, streaming, textfile

_FORMAT: Final = streaming.TextFormat(
    max_bytes=sys.maxsize, max_lines=sys.maxsize, max_line_chars=4096, code_page="cp1252"
)
_RETRY_S: Final = 0.2
_SEPARATORS: Final = re.compile(r"\s*[,;|]\s*|\s+")
_NUMBER: Final = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


class OutlierFilter:
    """Lets one product's index move far only when two prices in a row say so."""

    def __init__(self, last: Decimal | None, max_move: Fraction) -> None:
        self.last = last
        self.held: Decimal | None = None
        self._max_move = max_move

    def take(self, price: Decimal) -> Decimal | None:
        """Returns the price to apply now that `price` has arrived, or None if there is none."""
        held, self.held = self.held, None
        if self.last is not None and self._is_far(price, self.last):
            # The median is the move on which both prices agree, so neither alone can cause it.
            agreed = self.last if held is None else sorted([self.last, held, price])[1]
            if self._is_far(price, agreed):
                self.held = price
                if agreed == self.last:
                    return None
                price = agreed
        self.last = price
        return price

    def _is_far(self, price: Decimal, base: Decimal) -> bool:
        return abs(Fraction(price) / Fraction(base) - 1) > self._max_move


class _Tick(NamedTuple):
    line: int
    root: str
    price: Decimal


class IndexSender:
    """Streams one input to a server, which must be running at first.

    `root` is the product of the lines that name none.
    """

    def __init__(self, admin: Admin, root: str | None, max_move: Fraction) -> None:
        self.applied = 0
        self.held_back = 0
        self._admin = admin
        self._decimals = {row["root"]: row.get("decimals", 0) for row in admin.get("products")}
        # Even the first price is compared with something, if the exchange has any.
        known = {
            Symbol.parse(row["symbol"]).root: Decimal(price)
            for row in reversed(admin.get("series"))
            if (price := row.get("index") or row.get("mark"))
        }
        self._filters = {name: OutlierFilter(known.get(name), max_move) for name in self._decimals}
        self._root = None if root is None else self._find_root(root)
        self._unsent: list[_Tick] = []
        self._is_server_away = False
        self._has_skipped = False

    def stream(self, path: str) -> bool:
        """Sends every price, and returns whether no line was skipped and none is left over."""
        number = 0
        for block in streaming.line_blocks(self._chunks(path), textfile.name_of(path), _FORMAT):
            for line in block.split("\n"):
                number += 1
                self._take_line(number, line.strip())
            self._send()
        left = [f"{tick.root} {tick.price:f} did not reach the server" for tick in self._unsent]
        left += [
            f"{root} {each.held:f} was not applied, because no later price confirmed it"
            for root, each in self._filters.items()
            if each.held is not None
        ]
        for text in left:
            print_note(text)
        return not (left or self._has_skipped)

    def _chunks(self, path: str) -> Iterator[bytes]:
        """Yields the input as it arrives. While it waits, it retries what has not been sent."""
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            while chunk := cast(io.BufferedIOBase, file).read1(textfile.CHUNK_BYTES):
                yield chunk
                while self._unsent and not select.select([file], [], [], _RETRY_S)[0]:
                    self._send()

    def _take_line(self, number: int, line: str) -> None:
        try:
            fields = _split(line)
            if not fields or line.startswith("#") or fields[-1].lower() == "price":
                return
            root, price = self._parse(line, fields)
        except (InputError, ValueError) as error:
            self._skip(number, error)
            return
        outliers = self._filters[root]
        if (accepted := outliers.take(price)) is not None:
            self._unsent.append(_Tick(number, root, accepted))
        if outliers.held is not None:
            self.held_back += 1
            print_note(
                f"line {number}: {root} {price:f} is held back: it is far from {outliers.last:f}"
            )

    def _parse(self, line: str, fields: list[str]) -> tuple[str, Decimal]:
        if len(fields) > 2 or not _NUMBER.fullmatch(fields[-1]):
            raise InputError(
                f"{line[:60]!r} is not a root and a price. Write them as in BTC 60000.5, with a "
                "decimal point and no thousands separator"
            )
        root = self._find_root(fields[0]) if len(fields) == 2 else self._root
        if root is None:
            raise InputError("the line names no product: put its root first, or give --root")
        # A program that calculates with floats often prints more decimals than an index may have.
        places = self._decimals[root] + AVERAGE_PLACES
        price = shortest_decimal(round(Fraction(fields[-1]) * 10**places), places)
        check_number("the price", price)
        return root, price

    def _find_root(self, name: str) -> str:
        for root in (name.upper(), name.upper().removesuffix("PERP")):
            if root in self._decimals:
                return root
        raise InputError(f"there is no product {name[:40]!r}")

    def _send(self) -> None:
        while self._unsent:
            ticks, self._unsent = self._unsent, []
            try:
                self._admin.send(
                    *({"do": "index", "root": t.root, "price": t.price} for t in ticks)
                )
            except AdminError as error:
                if not error.line:
                    self._wait_for_server(ticks, error)
                    return
                self._skip(ticks.pop(error.line - 1).line, error)
                self.applied += error.applied
                self._unsent = ticks[error.applied :]
            else:
                self.applied += len(ticks)
            if self._is_server_away:
                self._is_server_away = False
                print_note("the server takes prices again")

    def _wait_for_server(self, ticks: list[_Tick], error: AdminError) -> None:
        # Older prices are dropped, because they could liquidate an account on a move that is over.
        self._unsent = list({tick.root: tick for tick in ticks}.values())
        if not self._is_server_away:
            self._is_server_away = True
            print_note(f"{error}. The latest prices will be sent when it is back")

    def _skip(self, number: int, cause: Exception) -> None:
        self._has_skipped = True
        print_note(f"line {number} is skipped: {cause}")


def _split(line: str) -> list[str]:
    """Returns a line's fields, without their quotes and without empty ones."""
    if line.startswith("{"):
        given = lines.parse_line(line)
        if given.get("do", "index") != "index" or "price" not in given:
            raise InputError('expected an index price, as in {"root": "BTC", "price": "60000.5"}')
        return [str(given[key]) for key in ("root", "price") if key in given]
    return [field for each in _SEPARATORS.split(line) if (field := each.strip('"'))]
