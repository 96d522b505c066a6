"""The settings of a small exchange, which are identical in every run."""

import functools
import hashlib
from decimal import Decimal

from msgspec import structs

from bursa_protocol.units import FINE, STANDARD
from bursa_server.config import loader

PASSWORD = "secret"
USERS = ("ana", "bogdan", "carmen")
# The reference price and the tick of each series, in price units.
SERIES = {"TEL08JUN": (400_000, 1000), "TEL08SEP": (410_000, 1000), "USD08JUN": (23_000, 1)}
SERIES |= {"USD08SEP": (23_002, 1)}
SERIES |= {"XRP08JUN": (51_234_000, 1000), "XRP08SEP": (51_236_000, 1000)}
# Only the leveraged market has this series.
PERPETUAL = "XRPUPERP"
LEVERAGED_SERIES = SERIES | {PERPETUAL: (51_235_000, 1000)}
SPREADS = {"USD08JUN-USD08SEP": (-2, 1)}

# Besides its own, each of these users trades on one account that they share.
JOINT = "joint"
PARTNERS = ("ana", "bogdan")

_MARKET = '[market]\nstandard_products = ["TEL", "USD"]\nfees = ["0.1", "0.2", "0.3", "0.4"]\n'
# The same products in a market that never closes, and whose day changes at 16:30.
_NEVER_CLOSED = "pre_open = false\nopen = 16:30:00\npre_close = false\nclose = 16:30:00\n"
_ALWAYS_OPEN = """weekends = true
day_starts = 16:30:00
[products.TEL]
{hours}
settlement_window = [11:00:00, 16:30:00]
[products.USD]
{hours}
spreads = true
""".replace("{hours}", _NEVER_CLOSED)
_USUAL_HOURS = '[products.USD]\nspreads = true\nspread_margin = "50"\n'
# A small contract with fine prices, whose mark price follows an index.
COIN = "XRP"
_COIN = """
[products.XRP]
multiplier = "777.7"
ticks = [{ tick = "0.00001" }]
decimals = 5
final = "operator"
margin = "7.5%"
mark_band_percent = "0.004"
price_band_percent = "0.008"
fees.default = { maker = "-0.01%", taker = "0.05%" }
fees.vip = { maker = "0.001%", taker = "0.03%" }
"""
_PERPETUAL = """
[products.XRPU]
perpetual = true
multiplier = "3333.3"
ticks = [{ tick = "0.00001" }]
decimals = 5
funding_hours = 1
funding_impact_qty = 2
"""
_LEVERAGE = {"margin": "10%", "maintenance_margin": "5%", "mark_band_percent": Decimal("0.5")}
_USER = """
[accounts.{name}]
type = "{type}"
[users.{name}]
accounts = {accounts}
password_hash = "scrypt$1$1$1${salt}${key}"
cancel_on_disconnect = {cancels}
"""


def accounts_of(user):
    return [user, JOINT] if user in PARTNERS else [user]


def scale_of(symbol):
    return FINE if symbol.startswith(COIN) else STANDARD


@functools.cache
def settings(always_open=False, with_coin=False, with_perpetual=False):
    """Returns the settings. With `with_coin`, they have the coin and resting reduce-only orders."""
    market = _MARKET + "reduce_only_rests = true\ngains_count = true\n" * with_coin
    coin = (_COIN + _NEVER_CLOSED * always_open) * with_coin
    coin += (_PERPETUAL + _NEVER_CLOSED * always_open) * with_perpetual
    salt = bytes(16)
    key = hashlib.scrypt(PASSWORD.encode(), salt=salt, n=2, r=1, p=1, dklen=32)
    user = functools.partial(_USER.format, salt=salt.hex(), key=key.hex())
    text = (
        f"{market}{_ALWAYS_OPEN if always_open else _USUAL_HOURS}{coin}[accounts.{JOINT}]\n"
        + "".join(
            user(name=name, type=kind, accounts=accounts_of(name), cancels=cancels)
            for name, kind, cancels in zip(
                USERS, ("client", "house", "client"), ("false", "false", "true"), strict=True
            )
        )
    )
    full = loader.parse(text).settings
    # A century of holidays would be most of every snapshot.
    closures = tuple(day for day in full.calendar.closures if day.year == 2008)
    calendar = structs.replace(full.calendar, closures=closures, offsets=((0, 10_800),))
    return structs.replace(full, identity=1, calendar=calendar)


def leveraged(always_open):
    """Returns settings with the coin and a perpetual future, in which accounts are liquidated."""
    plain = settings(always_open, with_coin=True, with_perpetual=True)
    products = {
        root: structs.replace(each, **_LEVERAGE, spread_margin=None)
        for root, each in plain.products.items()
    }
    products["TEL"] = structs.replace(products["TEL"], liquidation_fee="0.5%")
    return structs.replace(plain, products=products)


def of_first_release():
    """Returns the settings as the first release stored them, without product names or spreads."""
    plain = {"name": "", "spreads": False, "spread_margin": None}
    products = {root: structs.replace(each, **plain) for root, each in settings().products.items()}
    return structs.replace(settings(), revision=1, layout={}, products=products)
