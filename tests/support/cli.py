"""Runs the `bursa` command in the test's own process, which saves a start-up of Python."""

import io
import sys
from typing import NamedTuple
from unittest import mock

from bursa_cli.main import main


class CommandResult(NamedTuple):
    """The exit status, standard output and standard error that a shell would see."""

    code: int
    out: str
    err: str

    @property
    def failure(self):
        """The standard error of a command that must have failed."""
        assert self.code != 0, f"the command succeeded: {self.out}"
        return self.err


def run_cli(*arguments, stdin=b"", is_terminal=False):
    """Runs `bursa` through its real entry point, and returns a `CommandResult`."""
    argv = ["bursa", *map(str, arguments)]
    source, out, err = (
        io.TextIOWrapper(io.BytesIO(data), "utf-8", write_through=True)
        for data in (stdin, b"", b"")
    )
    out.isatty = lambda: is_terminal
    code = 0
    with mock.patch.multiple(sys, argv=argv, stdin=source, stdout=out, stderr=err):
        try:
            main()
        except SystemExit as ended:
            code = ended.code or 0
    if isinstance(code, str):
        # When the code is a message, Python prints it and exits with status 1.
        err.write(code)
        code = 1
    return CommandResult(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
