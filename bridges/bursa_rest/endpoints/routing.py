"""What an endpoint gets, and how it is declared."""

from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import NamedTuple

from bursa_rest.account import RestAccount
from bursa_rest.contracts import Contract
from bursa_rest.market import RestMarket
from bursa_rest.params import Params


class Access(Enum):
    """What a request needs before its endpoint is called."""

    NOTHING = auto()
    # The bridge must be following the feed.
    MARKET = auto()
    API_KEY = auto()
    SIGNATURE = auto()


class Call:
    """One request. It has an `account` if it needed an API key."""

    account: RestAccount

    def __init__(self, params: Params, market: RestMarket) -> None:
        self.params = params
        self.market = market

    @property
    def contract(self) -> Contract:
        return self.market.contract(self.params)

    @property
    def contracts(self) -> list[Contract]:
        return self.market.contracts(self.params)

    def for_each(self, view: Callable[[Contract], object]) -> object:
        """Returns a view of the contract that the request names, or a list of all the views."""
        return view(self.contract) if "symbol" in self.params else map(view, self.contracts)


# An endpoint returns its answer. It may return an iterator in place of a long list, which is then
# written a little at a time. Such an iterator may yield None between steps of its own work.
Endpoint = Callable[[Call], Awaitable[object]]


class Route(NamedTuple):
    endpoint: Endpoint
    access: Access
    # What the request counts against the bridge's rate limit. Orders have the exchange's own limit.
    weight: int


class Routes(dict[str, Route]):
    """Maps a method and a path, such as `GET /fapi/v1/time`, to its route."""

    def __init__(self, access: Access) -> None:
        self._access = access

    def add(
        self, *requests: str, weight: int = 1, access: Access | None = None
    ) -> Callable[[Endpoint], Endpoint]:
        def register(endpoint: Endpoint) -> Endpoint:
            self.update(dict.fromkeys(requests, Route(endpoint, access or self._access, weight)))
            return endpoint

        return register
