"""Products with fine prices or small contracts, to add to the `crypto` sample."""


def product(root, multiplier, tick, price, extra=""):
    """Returns the TOML of a product that trades around the clock."""
    return f"""
        [products.{root}]
        multiplier = "{multiplier}"
        ticks = [{{ tick = "{tick}" }}]
        decimals = {len(tick.partition(".")[2])}
        admission_price = "{price}"
        final = "operator"
        pre_open = false
        pre_close = false
        open = 08:00:00
        close = 08:00:00
        last_day_close = 08:00:00
        {extra}
    """


DOGE = product("DOGE", "1", "0.00001", "0.31234")
PEPE = product("PEPE", "1000000", "0.00000001", "0.0000009")
