"""Requests that the server is known not to have, waiting for a connection or for their turn.

An order that waits here can still be taken back: by a cancel, or because it has become too late.
The library then gives the answers itself, as the exchange would have if the order had met nobody,
so that a program needs no special case. Their `time` is 0. It has no I/O and no clock.
"""

from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from bursa_client.trading.pending import Pending
from bursa_protocol import (
    Accepted,
    Amend,
    Cancel,
    CancelAll,
    Cancelled,
    Cause,
    NewOrder,
    Reason,
    Rejected,
    Report,
)

_NEVER_SEEN: Final = 0

# A request that is settled, and its answer. A report that answers nothing comes with None.
Answer = tuple[Pending[Any] | None, Report]


class Owner(NamedTuple):
    user: str
    # Where an order that names no account goes. Empty if that is not known.
    first_account: str


class RequestBacklog:
    def __init__(self, max_delay_s: float | None) -> None:
        self._max_delay_s = max_delay_s
        self._requests: OrderedDict[int, Pending[Any]] = OrderedDict()
        self._orders: OrderedDict[int, NewOrder] = OrderedDict()
        # Those that have not been matched against the orders yet.
        self._cancels: deque[Cancel | Amend | CancelAll] = deque()
        # How many orders each cancel-all has withdrawn, which the server's count will lack.
        self.withdrawn_by: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._requests)

    def __iter__(self) -> Iterator[Pending[Any]]:
        return iter(self._requests.values())

    def add(self, pending: Pending[Any]) -> None:
        self._requests[pending.id] = pending
        request = pending._request()
        if isinstance(request, NewOrder):
            self._orders[request.id] = request
        elif isinstance(request, Cancel | CancelAll) or (
            isinstance(request, Amend) and request.qty == 0
        ):
            self._cancels.append(request)

    def pop(self) -> Pending[Any]:
        """The oldest, which is about to be sent."""
        id, pending = self._requests.popitem(last=False)
        self._orders.pop(id, None)
        return pending

    def clear(self) -> None:
        self._requests.clear()
        self._orders.clear()
        self._cancels.clear()

    def deadline_s(self) -> float | None:
        """When the oldest order becomes too late."""
        if self._max_delay_s is None or not self._orders:
            return None
        return self._requests[next(iter(self._orders))]._made_s + self._max_delay_s

    def settle(self, now_s: float, owner: Owner) -> list[Answer]:
        """Takes out the orders that are cancelled or too late, and gives the answers."""
        answers: list[Answer] = []
        while self._cancels:
            answers += self._withdraw(self._cancels.popleft(), owner)
        while (deadline_s := self.deadline_s()) is not None and deadline_s <= now_s:
            id, order = self._orders.popitem(last=False)
            text = f"not sent: it could not go out within {self._max_delay_s} seconds"
            whose = (owner.user, order.account or owner.first_account, order.label)
            late = Rejected(_NEVER_SEEN, id, order.symbol, Reason.VALIDITY, text, *whose)
            answers.append((self._requests.pop(id), late))
        return answers

    def _withdraw(self, cancel: Cancel | Amend | CancelAll, owner: Owner) -> Iterator[Answer]:
        if isinstance(cancel, CancelAll):
            # It still goes out, for the orders that the exchange has.
            for order in [each for each in self._orders.values() if _covers(cancel, each, owner)]:
                self.withdrawn_by[cancel.id] = self.withdrawn_by.get(cancel.id, 0) + 1
                yield self._accept(order, owner)
                yield None, _cancelled(order, owner, Cause.CANCEL_ALL, 0)
        elif (named := self._orders.get(cancel.order)) and named.symbol == cancel.symbol:
            yield self._accept(named, owner)
            yield self._requests.pop(cancel.id), _cancelled(named, owner, Cause.REQUEST, cancel.id)

    def _accept(self, order: NewOrder, owner: Owner) -> Answer:
        del self._orders[order.id]
        given = {
            name: getattr(order, name)
            for name in Accepted.__struct_fields__
            if name in NewOrder.__struct_fields__
        }
        given["account"] = order.account or owner.first_account
        accepted = Accepted(time=_NEVER_SEEN, user=owner.user, ref=0, **given)
        return self._requests.pop(order.id), accepted


def _covers(cancel: CancelAll, order: NewOrder, owner: Owner) -> bool:
    return (
        order.id < cancel.id
        and cancel.symbol in ("", order.symbol)
        and cancel.account in ("", order.account or owner.first_account)
    )


def _cancelled(order: NewOrder, owner: Owner, cause: Cause, id: int) -> Cancelled:
    whose = (owner.user, order.account or owner.first_account, order.label)
    return Cancelled(_NEVER_SEEN, order.id, order.symbol, cause, id, order.qty, *whose)
