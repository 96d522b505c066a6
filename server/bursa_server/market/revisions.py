"""Every rule that has been corrected, and what it was before: rules.md#revisions.

The journal says which revision each command ran under, and old records must replay as they ran. So
a correction is an attribute here, which the rule asks before it takes its new step. If the old form
needs code of its own, that goes in this file too. Nothing else compares revision numbers.

Rewording a text, or appending a field or a message, is no correction: see engine/schema_version.py.
"""

from typing import Final

from bursa_server.market.inputs.values import OperatorError

LATEST_REVISION: Final = 2


class Revision:
    def __init__(self, number: int) -> None:
        # Revision 1 took the operator's final price for a share as it was given.
        self.rounds_final_price = number >= 2
        # Revision 1 let one order or auction set off any number of trades.
        self.bounds_work = number >= 2
        # Under revision 1 any close worked every product's reference price out again.
        self.refreshes_own_product = number >= 2
        # Revision 1 took any final or manual price, however far from the last one.
        self.guards_prices = number >= 2
        # Under revision 1 a final price could not be corrected.
        self.corrects_final_price = number >= 2
        # Revision 1 fell back on the latest spot trades on record, whatever was missing since.
        self.waits_for_spot_days = number >= 2
        # Revision 1 marked an adjusted position from the rounded price, and scaled no input.
        self.adjusts_exactly = number >= 2
        # Under revision 1 a close that came late left the day's theoretical price as it was.
        self.takes_late_close = number >= 2
        # Under revision 1 a close or rate moved a new series' reference under its orders.
        self.pins_reference = number >= 2
        # Revision 1 checked orders and withdrawals against the settled balance alone.
        self.counts_open_loss = number >= 2
        # Under revision 1 `limits` took only a series.
        self.limits_whole_product = number >= 2
        # Revision 1 forgot the last close's results over a day that was shut at short notice.
        self.keeps_last_close = number >= 2
        # Under revision 1 a closure that left the settings left the last day that it had moved.
        self.puts_back_last_day = number >= 2


def check_revision(number: int) -> None:
    if not 0 < number <= LATEST_REVISION:
        raise OperatorError(f"rules revision {number} needs a later release of Bursa")
