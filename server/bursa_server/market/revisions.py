"""Every rule that has been corrected, and what it was before. See rules.md#revisions.

The journal says which revision of the rules each command ran under, and old records must replay
exactly as they ran. So each correction is a flag here, which the rule checks before it takes its
new step. If the old form needs code of its own, that code goes in this file too. Nothing else
compares revision numbers.

Rewording a text, or appending a field or a message, needs no revision. See
engine/schema_version.py.
"""

from typing import Final

from bursa_server.market.inputs.actions import Reopen, SetAccount, SetUser
from bursa_server.market.inputs.values import OperatorError

LATEST_REVISION: Final = 3


class Revision:
    """The flags of one revision. Each is true if its correction is in force."""

    def __init__(self, number: int) -> None:
        # Revision 1 took the operator's final price for a share as it was given.
        self.rounds_final_price = number >= 2
        # Revision 1 let one order or auction cause any number of trades.
        self.bounds_work = number >= 2
        # Under revision 1 any close worked every product's reference price out again.
        self.refreshes_own_product = number >= 2
        # Revision 1 took any final or manual price, however far from the last one.
        self.guards_prices = number >= 2
        # Under revision 1 a final price could not be corrected.
        self.corrects_final_price = number >= 2
        # Revision 1 fell back on the latest spot trades on record, even if later days were missing.
        self.waits_for_spot_days = number >= 2
        # Revision 1 marked an adjusted position from the rounded price, and did not adjust the
        # underlying's earlier prices.
        self.adjusts_exactly = number >= 2
        # Under revision 1 a close that came late left the day's theoretical price as it was.
        self.takes_late_close = number >= 2
        # Under revision 1 a close or rate could move a new series' reference price after orders had
        # been entered.
        self.pins_reference = number >= 2
        # Revision 1 checked orders and withdrawals against the settled balance alone.
        self.counts_open_loss = number >= 2
        # Under revision 1 `limits` took only a series.
        self.limits_whole_product = number >= 2
        # Revision 1 forgot the last close's results over a day that was closed at short notice.
        self.keeps_last_close = number >= 2
        # Under revision 1, removing a closure from the settings did not restore a last trading day
        # that the closure had moved.
        self.puts_back_last_day = number >= 2
        # Until revision 3, triggered fill-or-kill orders could search the book without limit.
        self.bounds_fok_search = number >= 3
        # Until revision 3, all series' steps at one instant shared each user's limits on work, so
        # nothing could come between them.
        self.separates_series_steps = number >= 3
        # Until revision 3, every contract's value was rounded to the cent, however small its tick.
        self.has_small_contracts = number >= 3
        # Until revision 3, a trade between two orders of one account moved the mark price.
        self.mark_ignores_self_trades = number >= 3
        # Until revision 3, an order that could break up held pairs needed no more margin for that.
        self.margins_unpairing = number >= 3
        # Until revision 3, a position could be worth more than a message can hold.
        self.bounds_position_value = number >= 3
        # Until revision 3, an order that a new tick did not fit was given the cause `price_limit`.
        self.has_tick_cause = number >= 3
        # Revision 3 widened some fields. See `beyond_revision_2`.
        self.has_wider_fields = number >= 3


def beyond_revision_2(message: object) -> str:
    """Describes a value in an action or a request that revision 2 could not store, or returns "".

    An action that only refers to a long name needs no check, because that name cannot exist yet.
    """
    if isinstance(message, SetUser) and len(message.name) > 6:
        return "a user name of more than 6 characters"
    account = message.name if isinstance(message, SetAccount) else getattr(message, "account", "")
    if len(account or "") > 32:
        return "an account name of more than 32 characters"
    return "a call of 0 seconds" if isinstance(message, Reopen) and message.seconds == 0 else ""


def check_revision(number: int) -> None:
    """Raises OperatorError unless this release knows the revision."""
    if not 0 < number <= LATEST_REVISION:
        raise OperatorError(f"rules revision {number} needs a later release of Bursa")
