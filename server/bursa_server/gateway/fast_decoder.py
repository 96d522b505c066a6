"""Makes tickets straight from the bytes of the usual orders, cancels and amendments.

It is only a shortcut. What it takes, msgspec reads the same, and must: the journal gets those very
bytes. For anything else, sound or not, it gives up, and msgspec decides.
"""

from typing import Final

from librt.strings import read_u16_be, read_u32_be, read_u64_be

from bursa_protocol.enums import OrderType, SelfTrade, TimeInForce
from bursa_protocol.requests import Amend, Cancel, NewOrder
from bursa_server.market.inputs.parsed_requests import (
    ParsedAmend,
    ParsedCancel,
    ParsedOrder,
    ParsedRequest,
)
from bursa_server.market.inputs.terms import OrderTerms

_NEW_ORDER: Final = int(NewOrder.__struct_config__.tag or 0)
_CANCEL: Final = int(Cancel.__struct_config__.tag or 0)
_AMEND: Final = int(Amend.__struct_config__.tag or 0)
# Each in the order of its codes, and with its default first.
_TIFS: Final = list(TimeInForce)
_TYPES: Final = list(OrderType)
_STPS: Final = list(SelfTrade)
_NAME_BYTES: Final = 32
_LABEL_BYTES: Final = 64

# MessagePack's first bytes. A short array, a short text or a small number has its size there too.
_SHORT_ARRAY: Final = 0x90
_SHORT_TEXT: Final = 0xA0
_NIL: Final = 0xC0
_FALSE: Final = 0xC2
_TRUE: Final = 0xC3
_U8: Final = 0xCC
_U16: Final = 0xCD
_U32: Final = 0xCE
_U64: Final = 0xCF
_TEXT: Final = 0xD9
_ARRAY: Final = 0xDC


class FastDecoder:
    def __init__(self) -> None:
        self._data = b""
        self._at = 0
        # Fields that the array still has. Those beyond it get their defaults.
        self._left = 0
        self._is_usual = True
        self._symbol = ""
        self._packed_symbol = bytes([_SHORT_TEXT])

    def scan(self, payload: bytes) -> ParsedRequest | None:
        self._data = payload
        self._is_usual = True
        try:
            ticket = self._request()
        except (IndexError, UnicodeDecodeError):
            return None
        is_whole = self._at == len(payload) and self._left == 0
        return ticket if self._is_usual and is_whole else None

    def _request(self) -> ParsedRequest | None:
        data = self._data
        if _SHORT_ARRAY <= data[0] < _SHORT_TEXT:
            self._left, self._at = data[0] - _SHORT_ARRAY, 1
        elif data[0] == _ARRAY:
            self._left, self._at = int(read_u16_be(data, 1)), 3
        else:
            return None
        tag, id, symbol = self._positive(), self._positive(), self._next_symbol()
        if tag == _NEW_ORDER:
            return self._order(ParsedOrder(data, id, symbol))
        if tag == _CANCEL:
            return ParsedCancel(data, id, symbol, self._positive())
        if tag == _AMEND:
            return self._amendment(ParsedAmend(data, id, symbol, self._positive()))
        return None

    def _order(self, ticket: ParsedOrder) -> ParsedRequest:
        side = self._positive()
        ticket.is_buy = side == 1
        ticket.qty = self._positive()
        self._require(side <= 2 and self._left > 0)
        ticket.price = self._optional()
        if self._left:
            terms = ticket.terms = OrderTerms()
            ticket.account = self._text(_NAME_BYTES)
            terms.tif = _TIFS[self._place(1, len(_TIFS))]
            terms.type = _TYPES[self._place(1, len(_TYPES))]
            # `until`: a date is left to msgspec.
            self._require(self._optional() is None)
            terms.display = self._optional()
            terms.stop = self._optional()
            terms.touch = self._optional()
            terms.post_only = self._flag()
            terms.stp = _STPS[self._place(0, len(_STPS))]
            ticket.label = self._text(_LABEL_BYTES)
            terms.reduce_only = self._flag()
        return ticket

    def _amendment(self, ticket: ParsedAmend) -> ParsedRequest:
        ticket.qty = self._optional()
        ticket.price = self._optional()
        ticket.stop = self._optional()
        ticket.touch = self._optional()
        return ticket

    def _require(self, holds: bool) -> None:
        if not holds:
            self._is_usual = False

    def _begin(self, default: int) -> int:
        """The first byte of the next field, or `default` if the array has ended."""
        if not self._left or not self._is_usual:
            return default
        self._left -= 1
        self._at += 1
        return self._data[self._at - 1]

    def _number(self, first: int) -> int:
        """One that is not negative, and has begun with that byte."""
        if first < 0x80:
            return first
        data, at = self._data, self._at
        if first == _U32:
            self._at += 4
            return int(read_u32_be(data, at))
        if first == _U16:
            self._at += 2
            return int(read_u16_be(data, at))
        if first == _U8:
            self._at += 1
            return data[at]
        # From 2**63 on, it is more than a field may hold.
        if first == _U64 and data[at] < 0x80:
            self._at += 8
            return int(read_u64_be(data, at))
        self._is_usual = False
        return 0

    def _positive(self) -> int:
        number = self._number(self._begin(0))
        self._require(number > 0)
        return number

    def _optional(self) -> int | None:
        first = self._begin(_NIL)
        return None if first == _NIL else self._number(first)

    def _place(self, least: int, count: int) -> int:
        """Where a code is among `count` known ones."""
        place = self._begin(least) - least
        self._require(0 <= place < count)
        return place if self._is_usual else 0

    def _flag(self) -> bool:
        first = self._begin(_FALSE)
        self._require(_FALSE <= first <= _TRUE)
        return first == _TRUE

    def _text(self, most: int) -> str:
        first = self._begin(_SHORT_TEXT)
        if first == _SHORT_TEXT:
            return ""
        size = self._number(_U8) if first == _TEXT else first - _SHORT_TEXT
        self._require((first == _TEXT or _SHORT_TEXT < first < _NIL) and size <= most)
        if not self._is_usual:
            return ""
        self._at += size
        return self._data[self._at - size : self._at].decode()

    def _next_symbol(self) -> str:
        """Nearly always the last one again, which need not be made anew."""
        self._require(self._left > 0)
        data, at = self._data, self._at
        if self._is_usual and _is_at(data, at, self._packed_symbol):
            self._left -= 1
            self._at += len(self._packed_symbol)
        else:
            symbol = self._text(_NAME_BYTES)
            if self._is_usual and self._at <= len(data):
                self._symbol, self._packed_symbol = symbol, data[at : self._at]
        return self._symbol


def _is_at(data: bytes, at: int, part: bytes) -> bool:
    index = 0
    while index < len(part) and data[at + index] == part[index]:
        index += 1
    return index == len(part)
