"""The one door into the market."""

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
from bursa_server.market.operator.dispatch import operate_once
from bursa_server.market.schedule.timetable import advance, reschedule
from bursa_server.market.state import NEVER, Market
from bursa_server.market.trading.changes import cancel_orders
from bursa_server.market.trading.requests import handle_requests


def apply(market: Market, command: Command) -> None:
    """Takes the steps due by the command's stamp, then the command.

    A stamp behind the market's time counts as that time. OperatorError means that the command
    itself changed nothing, though the steps before it were taken.
    """
    advance(market, command.time)
    market.event_number += 1
    if type(command) is SubmitRequests:
        tickets = [parse_request(request) for request in command.requests]
        handle_requests(market, market.find_user(command.user), tickets, NEVER >> 1)
    elif isinstance(command, Disconnect):
        user = market.find_user(command.user)
        if user.spec.cancel_on_disconnect:
            cancel_orders(market, market.instruments(), user, None, Cause.DISCONNECT)
    elif isinstance(command, Operate):
        listings = market.listings_version
        operate_once(market, command.action, command.key)
        # Going through the timetable costs every series, and these come by the thousand.
        is_routine = isinstance(command.action, Input | Import | MemberAction)
        if not is_routine or market.listings_version != listings:
            _catch_up(market)
    elif isinstance(command, Configure):
        configure(market, command.settings, command.time)
        _catch_up(market)


def apply_requests(
    market: Market, time: int, user: str, tickets: list[ParsedRequest], most_work: int
) -> int:
    """As `apply` with their `SubmitRequests`, but it stops after the one that brings the cost to
    `most_work`. Returns how many it applied. A command of just those does the same.
    """
    advance(market, time)
    return handle_requests(market, market.find_user(user), tickets, most_work)


def _catch_up(market: Market) -> None:
    """The operator may have moved a step, even into the past, or changed what is listed."""
    spread_books.update_listings(market)
    reschedule(market)
    advance(market, market.now)
