"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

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
