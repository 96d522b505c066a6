"""Requests that the server is known not to have, and that wait for a connection or for the pacer.

An order that waits here can still be withdrawn, either by a cancel or because it has waited longer
than `max_delay_s`. The library then creates the reports itself, as the exchange would have for an
order that did not trade, so that a program needs no special case. The `time` of these reports is 0.
This module has no I/O and no clock.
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

_NO_TIME: Final = 0

# A pair of a request and the report with which the library answered it.
LocalAnswer = tuple[Pending[Any] | None, Report]


class OrderOwner(NamedTuple):
    """The user and the default account to name in the reports that the library creates."""

    user: str
    # The account of an order that names none. It is empty if the account is not known.
    first_account: str


class RequestBacklog:
    """A queue of unsent requests, oldest first."""

    def __init__(self, max_delay_s: float | None) -> None:
        self._max_delay_s = max_delay_s
        self._requests: OrderedDict[int, Pending[Any]] = OrderedDict()
        self._orders: OrderedDict[int, NewOrder] = OrderedDict()
        # The cancelling requests that have not been compared with the waiting orders yet.
        self._cancels: deque[Cancel | Amend | CancelAll] = deque()
        # The number of orders that each `CancelAll` withdrew here, by its id. The server's count
        # does not include them.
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
        """Removes and returns the oldest request, so that it can be sent."""
        id, pending = self._requests.popitem(last=False)
        self._orders.pop(id, None)
        return pending

    def clear(self) -> None:
        self._requests.clear()
        self._orders.clear()
        self._cancels.clear()

    def deadline_s(self) -> float | None:
        """Returns the time at which the oldest order becomes too late to send, or None."""
        if self._max_delay_s is None or not self._orders:
            return None
        return self._requests[next(iter(self._orders))]._created_s + self._max_delay_s

    def answer_locally(self, now_s: float, owner: OrderOwner) -> list[LocalAnswer]:
        """Removes the orders that are cancelled or too late, and returns the reports about them."""
        answers: list[LocalAnswer] = []
        while self._cancels:
            answers += self._withdraw(self._cancels.popleft(), owner)
        while (deadline_s := self.deadline_s()) is not None and deadline_s <= now_s:
            id, order = self._orders.popitem(last=False)
            text = f"not sent: it could not go out within {self._max_delay_s} seconds"
            identity = (owner.user, order.account or owner.first_account, order.label)
            rejected = Rejected(_NO_TIME, id, order.symbol, Reason.VALIDITY, text, *identity)
            answers.append((self._requests.pop(id), rejected))
        return answers

    def _withdraw(
        self, cancel: Cancel | Amend | CancelAll, owner: OrderOwner
    ) -> Iterator[LocalAnswer]:
        if isinstance(cancel, CancelAll):
            # The `CancelAll` itself stays in the queue, for the orders that the exchange has.
            covered = [order for order in self._orders.values() if _covers(cancel, order, owner)]
            for order in covered:
                self.withdrawn_by[cancel.id] = self.withdrawn_by.get(cancel.id, 0) + 1
                yield self._accept(order, owner)
                yield None, _cancelled(order, owner, Cause.CANCEL_ALL, 0)
        elif (target := self._orders.get(cancel.order)) and target.symbol == cancel.symbol:
            yield self._accept(target, owner)
            yield self._requests.pop(cancel.id), _cancelled(target, owner, Cause.REQUEST, cancel.id)

    def _accept(self, order: NewOrder, owner: OrderOwner) -> LocalAnswer:
        del self._orders[order.id]
        fields = {
            name: getattr(order, name)
            for name in Accepted.__struct_fields__
            if name in NewOrder.__struct_fields__
        }
        fields["account"] = order.account or owner.first_account
        accepted = Accepted.in_scale(order.scale)(time=_NO_TIME, user=owner.user, ref=0, **fields)
        return self._requests.pop(order.id), accepted


def _covers(cancel: CancelAll, order: NewOrder, owner: OrderOwner) -> bool:
    return (
        order.id < cancel.id
        and cancel.symbol in ("", order.symbol)
        and cancel.account in ("", order.account or owner.first_account)
    )


def _cancelled(order: NewOrder, owner: OrderOwner, cause: Cause, id: int) -> Cancelled:
    identity = (owner.user, order.account or owner.first_account, order.label)
    return Cancelled(_NO_TIME, order.id, order.symbol, cause, id, order.qty, *identity)
