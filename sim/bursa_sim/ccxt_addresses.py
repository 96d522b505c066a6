"""The addresses that point ccxt's Binance classes at a REST bridge."""

from typing import Any, Final

# The APIs that the bridge serves, by ccxt's name for each.
_PATHS: Final = {
    **dict.fromkeys(("fapiPublic", "fapiPrivate"), "fapi/v1"),
    **dict.fromkeys(("fapiPublicV2", "fapiPrivateV2"), "fapi/v2"),
    **dict.fromkeys(("fapiPublicV3", "fapiPrivateV3"), "fapi/v3"),
    "sapi": "sapi/v1",
}
# ccxt's other addresses also lead to the bridge, which answers that it does not serve them.
_OTHER_APIS: Final = (
    *("public", "private", "v1", "sapiV2", "sapiV3", "sapiV4", "fapiData", "papi", "papiV2"),
    *("dapiPublic", "dapiPrivate", "dapiPrivateV2", "dapiData", "eapiPublic", "eapiPrivate"),
)
_OTHER_STREAMS: Final = (
    *("spot", "margin", "inverse", "delivery", "papi", "stock"),
    *("option", "optionMarket", "optionPrivate"),
)
_ORDER_SOCKETS: Final = ("spot", "linear", "inverse", "future", "delivery")


def ccxt_urls(url: str) -> dict[str, Any]:
    """Returns ccxt's setting `urls` for the bridge at an HTTP URL."""
    socket_url = url.replace("http", "ws", 1)
    streams = {
        # Earlier releases of ccxt say "future" for "linear".
        **dict.fromkeys(("linear", "future"), f"{socket_url}/ws"),
        **{name: f"{socket_url}/{name}" for name in _OTHER_STREAMS},
        "ws-api": dict.fromkeys(_ORDER_SOCKETS, f"{socket_url}/ws-api"),
    }
    paths = {name: name for name in _OTHER_APIS} | _PATHS
    return {"api": {**{name: f"{url}/{path}" for name, path in paths.items()}, "ws": streams}}
