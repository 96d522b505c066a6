"""How an exchange's time zone and currency read in a sentence."""

from typing import Final

# Those of an exchange that names none, as no release before rules revision 2 did.
DEFAULT_TIMEZONE: Final = "Europe/Bucharest"
DEFAULT_CURRENCY: Final = "RON"


def timezone_label(timezone: str) -> str:
    """`New York` for America/New_York. Etc/GMT+5 stays whole: its sign is the wrong way round."""
    return timezone if timezone.startswith("Etc/") else timezone.split("/")[-1].replace("_", " ")


def currency_label(currency: str) -> str:
    """The word after an amount."""
    return "lei" if currency == "RON" else currency
