"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Final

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
