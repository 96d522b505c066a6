"""Products with fine prices, percentage fees and percentage margin, to list beside TEL."""

DOGE, DOGE_FAR, EURO, SHIB = "DOGE08JUN", "DOGE08SEP", "6E08JUN", "SHIB08JUN"
DOGE_SPREAD = f"{DOGE}-{DOGE_FAR}"
# Its multiplier makes this product fine, although its prices have one decimal.
BIT = "BIT08JUN"

FINE_PRODUCTS = """
[market]
insurance_fund = "1000"
reduce_only_rests = true

[products.DOGE]
multiplier = "1000"
ticks = [{ tick = "0.00001" }]
decimals = 5
final = "operator"
spreads = true
margin = "10%"
mark_band_percent = "5"
fees.default = { maker = "-0.01%", taker = "0.05%" }
fees.vip = { maker = "-0.01%", taker = "0.02%" }

[products.6E]
multiplier = "125000"
ticks = [{ tick = "0.00005" }]
decimals = 5
final = "rate"

[products.SHIB]
multiplier = "1000000"
ticks = [{ tick = "0.00000001" }]
decimals = 8
final = "spot"
limit_percent = "50"

[products.BIT]
multiplier = "0.00001"
ticks = [{ tick = "0.1" }]
decimals = 1
final = "operator"
"""
REFERENCES = [
    {"do": "reference", "symbol": symbol, "price": price}
    for symbol, price in [
        (DOGE, "0.2"),
        (DOGE_FAR, "0.2"),
        (EURO, "1.04"),
        (SHIB, "0.0000002"),
        (BIT, "60000"),
    ]
]
