"""The words for an exchange's time zone and currency in a sentence."""

from typing import Final

# These apply to an exchange that names neither, as every one did before rules revision 2.
DEFAULT_TIMEZONE: Final = "Europe/Bucharest"
DEFAULT_CURRENCY: Final = "RON"


def timezone_label(timezone: str) -> str:
    """Returns `New York` for America/New_York.

    A name such as Etc/GMT+5 stays whole, because its sign is the opposite of what people expect.
    """
    return timezone if timezone.startswith("Etc/") else timezone.split("/")[-1].replace("_", " ")


def currency_label(currency: str) -> str:
    """Returns the word that follows an amount of money."""
    return "lei" if currency == "RON" else currency
