"""Validates a request for a fault, and passes it to the part of the server that will fail."""

import logging
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Final

from msgspec import Meta

from bursa_protocol import Reason
from bursa_protocol.faults import BridgeFault, FaultNotice
from bursa_server.errors import InputError
from bursa_server.feed.publisher import Publisher
from bursa_server.gateway.connection import ClientConnection
from bursa_server.gateway.faults import RequestFault, RequestFaults
from bursa_server.gateway.gateway import Gateway
from bursa_server.market.inputs.values import OperatorError, Spec, UserName
from bursa_server.reading import lines
from bursa_server.reading.schema import convert, suggest

MAX_WAITING: Final = 100
MAX_DELAY_S: Final = 60
_Count = Annotated[int, Meta(ge=1, le=100_000)]
_REASONS: Final = {str(reason): reason for reason in Reason}

log = logging.getLogger("bursa.admin")


class _Fault(Spec, frozen=True, kw_only=True):
    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        raise NotImplementedError


class _UserFault(_Fault, frozen=True, kw_only=True):
    user: UserName

    def _enqueue(self, gateway: Gateway, fault: RequestFault) -> None:
        intake = gateway.intake_of(gateway.engine.market.find_user(self.user))
        intake.faults = intake.faults or RequestFaults()
        if len(intake.faults.waiting) >= MAX_WAITING:
            raise OperatorError(f"{self.user} already has the limit of {MAX_WAITING} faults")
        intake.faults.waiting.append(fault)

    def _connection(self, gateway: Gateway) -> ClientConnection:
        connection = gateway.live.get(gateway.engine.market.find_user(self.user).name)
        if connection is None:
            raise OperatorError(f"{self.user} is not connected")
        return connection


class _Reject(_UserFault, frozen=True, kw_only=True):
    count: _Count = 1
    reason: str = str(Reason.FAULT)

    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        if self.reason not in _REASONS:
            hint = suggest(self.reason, list(_REASONS))
            raise InputError(f"reason: there is no {self.reason[:40]!r}; {hint}")
        self._enqueue(gateway, RequestFault(self.count, rejection=_REASONS[self.reason]))


class _Delay(_UserFault, frozen=True, kw_only=True):
    seconds: Decimal
    count: _Count = 1

    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        if not (self.seconds.is_finite() and 0 < self.seconds <= MAX_DELAY_S):
            raise InputError(f"seconds: expected more than 0 and at most {MAX_DELAY_S}")
        self._enqueue(gateway, RequestFault(self.count, delay_s=float(self.seconds)))


class _LoseAnswer(_UserFault, frozen=True, kw_only=True):
    count: _Count = 1

    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        self._enqueue(gateway, RequestFault(self.count, loses_answer=True))


class _Disconnect(_UserFault, frozen=True, kw_only=True):
    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        self._connection(gateway).cut()


class _SkipSequence(_UserFault, frozen=True, kw_only=True):
    kind: ClassVar[BridgeFault] = BridgeFault.SKIP_SEQUENCE
    count: _Count = 1

    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        notice = FaultNotice(self.kind, self.count)
        if not self._connection(gateway).pass_to_bridge(notice):
            raise OperatorError(f"{self.user} is not connected through the FIX bridge")


class _DropReports(_SkipSequence, frozen=True, kw_only=True):
    kind: ClassVar[BridgeFault] = BridgeFault.DROP_REPORTS


class _DropFeed(_Fault, frozen=True, kw_only=True):
    count: _Count = 1

    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        publisher.datagrams_to_drop = self.count


class _Clear(_Fault, frozen=True, kw_only=True):
    def inject(self, gateway: Gateway, publisher: Publisher) -> None:
        publisher.datagrams_to_drop = 0
        for intake in gateway.intakes.values():
            intake.faults = None


_FAULTS: Final[dict[str, type[_Fault]]] = {
    "reject": _Reject,
    "delay": _Delay,
    "lose_answer": _LoseAnswer,
    "disconnect": _Disconnect,
    "skip_sequence": _SkipSequence,
    "drop_reports": _DropReports,
    "drop_feed": _DropFeed,
    "clear": _Clear,
}


def inject(fields: dict[str, Any], gateway: Gateway, publisher: Publisher) -> None:
    """Injects the fault that a request's body describes.

    Raises InputError if the body is malformed, and OperatorError if the fault is not possible now.
    """
    kind = lines.kind_of(fields, list(_FAULTS))
    terms = {key: value for key, value in fields.items() if key != "do"}
    convert(terms, _FAULTS[kind]).inject(gateway, publisher)
    log.info("injected a fault", extra=fields)
