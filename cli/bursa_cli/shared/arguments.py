"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The exchange's directory.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Instrument = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which one, if a Databento file has several.")
]
Market = Annotated[str, typer.Option(metavar="NAME", help="bucharest, chicago or crypto.")]
