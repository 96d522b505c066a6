"""A program that uses what the second release added to the client library.

Usage: `python -m tests.upgrade.second_client GATEWAY FEED DIRECTORY`

It runs on one release's library and trades on another release's server. The server must be a new
sandbox of the Chicago market.
"""

import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

from bursa_client import blocking
from bursa_protocol import Busted, Cancelled, Method, SpreadFilled
from tests.upgrade.specimen import BURSA

MAR, JUN, SPREAD = "ES24MAR", "ES24JUN", "ES24MAR-ES24JUN"


def admin(directory, *words):
    command = [*BURSA, "admin", directory, *words]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def new_reports(session, kind):
    session.sync()
    return [report for report in session.take() if isinstance(report, kind)]


def main(gateway, feed_address, directory):
    passwords = json.loads(Path(directory, "credentials.json").read_text())
    for symbol in (MAR, JUN):
        admin(directory, "reference", symbol, "4700")
    with (
        blocking.connect(gateway, "demo1", passwords["demo1"]) as ana,
        blocking.connect(gateway, "demo2", passwords["demo2"]) as bob,
        blocking.subscribe(feed_address, transport="tcp") as feed,
    ):
        assert [(each.root, each.currency) for each in ana.products()] == [("ES", "USD")]
        bob.sell(MAR, 3, "4701")
        bob.buy(JUN, 3, "4703")
        feed.sync()
        assert feed.spreads[SPREAD].implied_ask[:2] == (-2, 3)

        ana.buy(SPREAD, 1, "-2", label="busted")
        order = ana.buy(SPREAD, 5, "-2", label="roll")
        first, second = new_reports(ana, SpreadFilled)
        assert (second.label, second.near_price, second.far_price) == ("roll", 4701, 4703)
        admin(directory, "bust", str(first.trade))
        assert [each.symbol for each in new_reports(ana, Busted)] == [MAR, JUN]
        assert (ana.portfolio.position(MAR), ana.portfolio.position(JUN)) == (2, -2)
        assert ana.portfolio.order(SPREAD, order.id).left == 3
        ana.cancel(SPREAD, order.id)

        stop = ana.sell(MAR, 9, type="market", stop="4600", reduce_only=True)
        assert ana.amend(MAR, stop.id, stop="4699").stop == 4699
        admin(directory, "clock", "2024-01-08T14:59:45")
        bob.buy(MAR, 3, "4699")
        bob.sell(MAR, 1, "4699")
        assert new_reports(ana, Cancelled)[-1].qty == 7
        with blocking.connect(gateway, "demo1", passwords["demo1"], observe=True) as observer:
            assert [(each.symbol, each.net) for each in observer.portfolio.holdings()] == [
                (JUN, -2)
            ]

        admin(directory, "clock", "2024-01-08T16:00")
        feed.sync()
        settlement = feed.books[MAR].settlements[-1]
        assert (settlement.method, settlement.price) == (Method.WINDOW, Decimal(4699))
        # She sold 2 contracts of 50 dollars a point at 2 points below their cost.
        ana.sync()
        assert ana.portfolio.profit() == ana.balances()[0].profit == -200


if __name__ == "__main__":
    main(*sys.argv[1:])
