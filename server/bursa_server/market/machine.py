"""The entry point of the market's state machine."""

from bursa_protocol.enums import Cause
from bursa_server.market.inputs.actions import Import, Input, MemberAction
from bursa_server.market.inputs.commands import (
    Command,
    Configure,
    Disconnect,
    Operate,
    SubmitRequests,
)
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.matching import spread_books
from bursa_server.market.operator.configure import configure
from bursa_server.market.operator.dispatch import apply_action
from bursa_server.market.risk.work_limits import UNLIMITED
from bursa_server.market.schedule.timetable import advance, reschedule
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_orders
from bursa_server.market.trading.requests import handle_requests


def apply(market: Market, command: Command) -> None:
    """Takes the scheduled steps that are due by the command's time, and then applies the command.

    A time earlier than the market's counts as the market's time. OperatorError means that the
    command itself changed nothing, although the steps before it were taken.
    """
    advance(market, command.time)
    market.match_event += 1
    if type(command) is SubmitRequests:
        requests = [parse_request(request) for request in command.requests]
        handle_requests(market, market.find_user(command.user), requests, UNLIMITED)
    elif isinstance(command, Disconnect):
        user = market.find_user(command.user)
        if user.spec.cancel_on_disconnect:
            cancel_orders(market, market.instruments(), user, None, Cause.DISCONNECT)
    elif isinstance(command, Operate):
        listings_version = market.listings_version
        apply_action(market, command.action, command.key)
        # Rescheduling visits every series, and routine actions can come by the thousand.
        is_routine = isinstance(command.action, Input | Import | MemberAction)
        if not is_routine or market.listings_version != listings_version:
            _reschedule(market)
    elif isinstance(command, Configure):
        configure(market, command.settings, command.time)
        _reschedule(market)


def apply_requests(
    market: Market, time: int, user: str, requests: list[ParsedRequest], max_work: int
) -> int:
    """Applies a user's requests until they have cost `max_work`, and returns how many it applied.

    A `SubmitRequests` command with just those requests has the same effect, which is how they are
    replayed.
    """
    advance(market, time)
    return handle_requests(market, market.find_user(user), requests, max_work)


def _reschedule(market: Market) -> None:
    """Catches up after the operator changed the listings or moved a step, even into the past."""
    spread_books.update_listings(market)
    reschedule(market)
    advance(market, market.now)
