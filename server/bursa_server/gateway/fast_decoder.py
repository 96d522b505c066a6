"""A shortcut that parses the common orders, cancels and amendments straight from their bytes.

The decoder gives up on anything that it does not recognise, whether valid or not, and the caller
then uses msgspec. That includes an order with more fields than are read here, so a term that is
appended to `NewOrder` works without any change to this file. Reading the term here only makes such
orders faster.

Whatever the decoder does accept, it must read exactly as msgspec would. The journal stores the
original bytes, and replay decodes them with msgspec.
"""

from typing import Final

from librt.strings import read_u16_be, read_u32_be, read_u64_be
from mypy_extensions import i64

from bursa_protocol.enums import OrderType, SelfTrade, TimeInForce
from bursa_protocol.requests import MAX_ACCOUNT_CHARS, Amend, Cancel, NewOrder
from bursa_server.market.inputs.parsed_requests import (
    ParsedAmend,
    ParsedCancel,
    ParsedOrder,
    ParsedRequest,
)
from bursa_server.market.inputs.terms import OrderTerms

_NEW_ORDER: Final[i64] = int(NewOrder.__struct_config__.tag or 0)
_CANCEL: Final[i64] = int(Cancel.__struct_config__.tag or 0)
_AMEND: Final[i64] = int(Amend.__struct_config__.tag or 0)
_FINE_NEW_ORDER: Final[i64] = int(NewOrder.Fine.__struct_config__.tag)
_FINE_AMEND: Final[i64] = int(Amend.Fine.__struct_config__.tag)
# Each list is in the order of its codes, and starts with the default.
_TIFS: Final = list(TimeInForce)
_TYPES: Final = list(OrderType)
_STPS: Final = list(SelfTrade)
_SYMBOL_BYTES: Final = 32
_LABEL_BYTES: Final = 64

# MessagePack's type markers. A fixarray or a fixstr has its length added to the marker, and an
# integer below 128 is its own marker.
_FIXARRAY: Final = 0x90
_FIXSTR: Final = 0xA0
_NIL: Final = 0xC0
_FALSE: Final = 0xC2
_TRUE: Final = 0xC3
_U8: Final = 0xCC
_U16: Final = 0xCD
_U32: Final = 0xCE
_U64: Final = 0xCF
_STR_8: Final = 0xD9
_ARRAY_16: Final = 0xDC


class FastDecoder:
    """Decodes one user's requests, one MessagePack payload at a time."""

    def __init__(self) -> None:
        self._data = b""
        self._offset: i64 = 0
        # The number of unread fields in the array. Fields after its end take their defaults.
        self._fields_left: i64 = 0
        # This becomes false as soon as the payload holds something that is left to msgspec.
        self._is_supported = True
        # The last symbol that was read, as a string and as it was encoded.
        self._symbol = ""
        self._encoded_symbol = bytes([_FIXSTR])

    def decode(self, payload: bytes) -> ParsedRequest | None:
        """Returns the parsed request, or None if the payload must be left to msgspec."""
        self._data = payload
        self._is_supported = True
        try:
            parsed = self._read_request()
        except (IndexError, UnicodeDecodeError):
            return None
        is_complete = self._offset == len(payload) and self._fields_left == 0
        return parsed if self._is_supported and is_complete else None

    def _read_request(self) -> ParsedRequest | None:
        data = self._data
        if _FIXARRAY <= data[0] < _FIXSTR:
            self._fields_left, self._offset = data[0] - _FIXARRAY, 1
        elif data[0] == _ARRAY_16:
            self._fields_left, self._offset = int(read_u16_be(data, 1)), 3
        else:
            return None
        tag, id, symbol = self._positive(), self._positive(), self._next_symbol()
        if tag in (_NEW_ORDER, _FINE_NEW_ORDER):
            return self._read_order(ParsedOrder(data, id, symbol), tag != _NEW_ORDER)
        if tag == _CANCEL:
            return self._read_label(ParsedCancel(data, id, symbol, self._positive()))
        if tag in (_AMEND, _FINE_AMEND):
            return self._read_amend(ParsedAmend(data, id, symbol, self._positive()), tag != _AMEND)
        return None

    def _read_order(self, parsed: ParsedOrder, is_fine: bool) -> ParsedRequest:
        parsed.is_fine = is_fine
        side = self._positive()
        parsed.is_buy = side == 1
        parsed.qty = self._positive()
        self._require(side <= 2 and self._fields_left > 0)
        parsed.price = self._optional()
        if self._fields_left:
            terms = parsed.terms = OrderTerms()
            parsed.account = self._text(MAX_ACCOUNT_CHARS)
            terms.tif = _TIFS[self._code_index(1, len(_TIFS))]
            terms.type = _TYPES[self._code_index(1, len(_TYPES))]
            # This field is `until`. An order that has a date is left to msgspec.
            self._require(self._optional() is None)
            terms.display = self._optional()
            terms.stop = self._optional()
            terms.touch = self._optional()
            terms.post_only = self._flag()
            terms.stp = _STPS[self._code_index(0, len(_STPS))]
            parsed.label = self._text(_LABEL_BYTES)
            terms.reduce_only = self._flag()
        return parsed

    def _read_amend(self, parsed: ParsedAmend, is_fine: bool) -> ParsedRequest:
        parsed.is_fine = is_fine
        parsed.qty = self._optional()
        parsed.price = self._optional()
        parsed.stop = self._optional()
        parsed.touch = self._optional()
        return self._read_label(parsed)

    def _read_label(self, parsed: ParsedRequest) -> ParsedRequest:
        if self._fields_left:
            parsed.label = self._text(_LABEL_BYTES)
        return parsed

    def _require(self, condition: bool) -> None:
        """Gives up on the current payload unless the condition is true."""
        if not condition:
            self._is_supported = False

    def _first_byte(self, default: i64) -> i64:
        """Starts the next field and returns its first byte, or `default` if the array has ended."""
        if not self._fields_left or not self._is_supported:
            return default
        self._fields_left -= 1
        self._offset += 1
        return self._data[self._offset - 1]

    def _number(self, first: i64) -> i64:
        """Reads the rest of a non-negative integer whose first byte was `first`."""
        if first < 0x80:
            return first
        data, offset = self._data, self._offset
        if first == _U32:
            self._offset += 4
            return int(read_u32_be(data, offset))
        if first == _U16:
            self._offset += 2
            return int(read_u16_be(data, offset))
        if first == _U8:
            self._offset += 1
            return data[offset]
        # No field may hold 2**63 or more.
        if first == _U64 and data[offset] < 0x80:
            self._offset += 8
            return int(read_u64_be(data, offset))
        self._is_supported = False
        return 0

    def _positive(self) -> i64:
        number = self._number(self._first_byte(0))
        self._require(number > 0)
        return number

    def _optional(self) -> int | None:
        first = self._first_byte(_NIL)
        return None if first == _NIL else self._number(first)

    def _code_index(self, first_code: i64, count: i64) -> i64:
        """Reads one of `count` consecutive codes, and returns its distance from `first_code`."""
        index = self._first_byte(first_code) - first_code
        self._require(0 <= index < count)
        return index if self._is_supported else 0

    def _flag(self) -> bool:
        first = self._first_byte(_FALSE)
        self._require(_FALSE <= first <= _TRUE)
        return first == _TRUE

    def _text(self, max_bytes: i64) -> str:
        first = self._first_byte(_FIXSTR)
        if first == _FIXSTR:
            return ""
        size = self._number(_U8) if first == _STR_8 else first - _FIXSTR
        self._require((first == _STR_8 or _FIXSTR < first < _NIL) and size <= max_bytes)
        if not self._is_supported:
            return ""
        self._offset += size
        return self._data[self._offset - size : self._offset].decode()

    def _next_symbol(self) -> str:
        """Reads the symbol. It is nearly always the same as the last, whose string is reused."""
        self._require(self._fields_left > 0)
        data, offset = self._data, self._offset
        if self._is_supported and _matches_at(data, offset, self._encoded_symbol):
            self._fields_left -= 1
            self._offset += len(self._encoded_symbol)
        else:
            symbol = self._text(_SYMBOL_BYTES)
            if self._is_supported and self._offset <= len(data):
                self._symbol, self._encoded_symbol = symbol, data[offset : self._offset]
        return self._symbol


def _matches_at(data: bytes, offset: i64, part: bytes) -> bool:
    index: i64 = 0
    while index < len(part) and data[offset + index] == part[index]:
        index += 1
    return index == len(part)
