"""An exchange with one perpetual future, and a story in which an account goes bankrupt."""

PERP = "XPERP"
PERPETUAL_WITH_FEES = """
[market]
standard_products = []

[products.X]
multiplier = "1"
ticks = [{ tick = "0.1" }]
decimals = 1
perpetual = true
funding_hours = 12
margin = "10%"
maintenance_margin = "5%"
liquidation_fee = "1%"
mark_band_percent = "1"
"""
PERPETUAL = PERPETUAL_WITH_FEES + 'fees = { default = { maker = "0", taker = "0" } }\n'


def index(price):
    return {"do": "index", "root": "X", "price": price}


async def open_position(venue):
    """Alice, who has 1,000, buys 10 from Bob at 1,000. Bob then bids 850 for 4."""
    await venue.send(index("1000"), {"do": "account", "name": "alices", "collateral": "1000"})
    async with venue.connect("alice") as alice, venue.connect("bob") as bob:
        await bob.sell(PERP, 10, "1000")
        await alice.buy(PERP, 10, "1000")
        await bob.buy(PERP, 4, "850")


async def pay_funding(venue):
    """Alice pays 0.01% of 10,000."""
    await venue.go_to("13:00")


async def crash(venue):
    """The mark price falls to 858.5. Alice sells 4 at 850, and 6 are deleveraged there.

    She loses 1,500 and pays a fee of 34, so the fund pays 535.
    """
    await venue.send(index("850"))
    await venue.go_to("13:01")
