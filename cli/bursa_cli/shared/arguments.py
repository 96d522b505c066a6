"""Arguments that several commands take."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Final

import typer

DEFAULT_FEED: Final = "127.0.0.1:7102"

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The exchange's directory.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Instrument = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The instrument to use, if the recorded data has several."),
]
Market = Annotated[
    str, typer.Option(metavar="NAME", help="The market: bucharest, chicago, crypto or perpetuals.")
]
Closed = Annotated[
    bool,
    typer.Option("--closed", help="Include the positions closed since their last settlement."),
]
InterfaceOption = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Join the multicast group on the interface with this address."),
]
Reason = Annotated[
    str,
    typer.Option("--reason", metavar="TEXT", help="Why you make the change, for the audit trail."),
]
FeedOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help=f"Follow the feed at this HOST:PORT instead of giving DIR. [default: {DEFAULT_FEED}]",
    ),
]

# The options of a command that logs in to the gateway. See shell.md#logging-in.
GatewayOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Connect to this gateway instead of giving DIR."),
]
UserOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Log in as this user. A sandbox's default is demo1."),
]
TlsOption = Annotated[bool, typer.Option("--tls", help="Connect to the gateway with TLS.")]
TlsCaOption = Annotated[
    Path | None,
    typer.Option("--tls-ca", metavar="FILE", help="Use TLS, and trust this PEM certificate."),
]


def date_option(flag: str, text: str) -> Any:
    """Returns an option whose value is a `datetime.date`."""
    return typer.Option(flag, parser=_parse_date, metavar="DATE", help=text)


def _parse_date(text: str) -> dt.date:
    try:
        return dt.datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2008-04-14") from None


def date_range(first: dt.date | None, last: dt.date | None) -> tuple[dt.date, dt.date]:
    """Returns the days from `--from` to `--to`. An option that is left out sets no limit."""
    if first and last and first > last:
        raise typer.BadParameter(f"--from {first} is after --to {last}")
    return first or dt.date.min, last or dt.date.max
