import pytest

from bursa_sim import Sandbox
from tests.audit.tables import export, pick, report

NEAR, FAR, SPREAD = "ES24MAR", "ES24JUN", "ES24MAR-ES24JUN"


async def test_each_match_is_two_trades_that_name_the_spread():
    with Sandbox(market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})
        async with sandbox.connect("demo1") as roller, sandbox.connect("demo2") as other:
            await roller.buy(SPREAD, 3, "-50")
            await other.sell(NEAR, 1, "4700")
            await other.buy(FAR, 1, "4750")
            await other.sell(SPREAD, 2, "-50")
        sandbox.go_to("16:00")
        sandbox.stop()
        directory = sandbox.directory
        trades = export(directory, "trades", "--symbol", SPREAD)
        assert pick(trades, "symbol price qty buyer aggressor buy_spread sell_spread") == [
            f"{NEAR} 4700 1 demo1 buy {SPREAD} _",
            f"{FAR} 4750 1 demo2 buy _ {SPREAD}",
            f"{NEAR} 4700 2 demo1 sell {SPREAD} {SPREAD}",
            f"{FAR} 4750 2 demo2 buy {SPREAD} {SPREAD}",
        ]
        assert trades == report(directory, "2024-01-08-trades")
        orders = export(directory, "orders", "--symbol", SPREAD, "--user", "demo1")
        assert pick(orders, "event symbol side price left")[:4] == [
            f"accepted {SPREAD} buy -50 _",
            f"filled {NEAR} buy 4700 2",
            f"filled {FAR} sell 4750 2",
            f"spread_filled {SPREAD} buy -50 2",
        ]
        candles = export(directory, "candles")
        assert pick(candles, "symbol close volume") == [f"{FAR} 4750 1", f"{NEAR} 4700 1"]


@pytest.mark.parametrize("named", [3, 4])
async def test_a_bust_of_either_leg_takes_both_out_of_the_exports(named):
    with Sandbox(market="chicago", users=2) as sandbox:
        sandbox.set_references({"ES": "4700"})
        async with sandbox.connect("demo1") as roller, sandbox.connect("demo2") as other:
            await roller.buy(SPREAD, 7, "-50")
            for qty in (1, 2, 4):
                await other.sell(NEAR, qty, "4700")
                await other.buy(FAR, qty, "4750")
        sandbox.send({"do": "bust", "trade": named})
        sandbox.go_to("16:00")
        sandbox.stop()
        trades = export(sandbox.directory, "trades")
        assert [row["trade"] for row in trades if row["busted"]] == ["3", "4"]
        assert trades == report(sandbox.directory, "2024-01-08-trades")
        assert pick(export(sandbox.directory, "candles"), "volume") == ["5", "5"]
