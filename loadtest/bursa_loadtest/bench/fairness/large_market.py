"""Builds a market with very many products, accounts and positions, for the benchmarks."""

from typing import Final

from bursa_loadtest.bench.fairness.heavy_user import USER, HeavyUser
from bursa_protocol import Side

# The most accounts that one user can have.
_ACCOUNTS_PER_USER: Final = 10_000
_PRODUCT: Final = """
[products.{root}]
multiplier = "1"
ticks = [{{ tick = "1" }}]
decimals = 0
final = "operator"
margin = "10"
months = "monthly"
series = {series}
"""
PRICE: Final = "1000"
ALWAYS_OPEN: Final = "pre_open = false\npre_close = false\nopen = 00:00:00\nclose = 00:00:00\n"
PERPETUAL: Final = "XPERP"
# Either every product has a maintenance margin or none does.
LEVERAGED: Final = "".join(
    f'[products.{root}]\nmaintenance_margin = "100"\nmark_band_percent = "1"\n'
    for root in ("BFX", "SIF1", "TEL", "EBS", "USD")
) + (
    '[products.X]\nmultiplier = "1"\nticks = [{ tick = "1" }]\ndecimals = 0\nperpetual = true\n'
    'margin = "10%"\nmaintenance_margin = "5%"\nliquidation_fee = "1%"\nmark_band_percent = "1"\n'
)


def roots(products: int) -> list[str]:
    return [f"P{number}X" for number in range(products)]


def products_config(products: int, series: int, hours: str = "") -> str:
    """Returns the tables of that many products. Each has the keys in `hours` too."""
    return "".join(_PRODUCT.format(root=root, series=series) + hours for root in roots(products))


def price_products(user: HeavyUser, products: int) -> None:
    """Gives every series of the products a reference price."""
    close = {"do": "underlying", "price": PRICE, "date": "2008-04-11"}
    user.admin.send(*(close | {"root": root} for root in roots(products)))


def open_positions(user: HeavyUser, accounts: int, symbols: list[str], price: str) -> None:
    """Adds accounts, each with collateral, a user and a position in one of the symbols."""
    for first in range(0, accounts, _ACCOUNTS_PER_USER):
        numbers = range(first, min(first + _ACCOUNTS_PER_USER, accounts))
        names = [f"client {number}" for number in numbers]
        user.admin.send(
            *({"do": "account", "name": name, "collateral": "1e6"} for name in names),
            {"do": "user", "name": f"c{first // _ACCOUNTS_PER_USER}", "accounts": names},
            {"do": "user", "name": USER, "accounts": names},
        )
        orders = [
            user.order(symbols[n // 2 % len(symbols)], Side(1 + n % 2), 1, price, account=name)
            for n, name in zip(numbers, names, strict=True)
        ]
        user.reconnect()
        user.send(orders)
    user.admin.send({"do": "user", "name": USER, "accounts": [USER]})
    user.expect(trades=accounts // 2)


def open_perpetual_positions(user: HeavyUser, accounts: int) -> None:
    """Does the same in the perpetual future of `LEVERAGED`, and takes one funding sample."""
    user.admin.send({"do": "index", "root": "X", "price": PRICE})
    open_positions(user, accounts, [PERPETUAL], PRICE)
