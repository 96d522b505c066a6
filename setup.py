"""Compiles the hot modules with mypyc. Without a C compiler they install as plain Python.

BURSA_PLAIN=1 skips the compiler altogether.
"""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

ROOTS = ["protocol", "client", "server", "sim", "loadtest"]
SERVER = Path("server/bursa_server")
LOAD = Path("loadtest/bursa_loadtest/load")
# These define msgspec structs, which need the annotations that mypyc erases.
STRUCTS = {"actions", "commands", "events", "image", "records", "settings", "values"}
# Each group becomes one library, so that the server never loads the load tester's.
HOT = {
    "bursa_server.native": [
        *sorted(p for p in SERVER.glob("market/*.py") if p.stem not in {"__init__", *STRUCTS}),
        *(SERVER / f"engine/{name}.py" for name in ("batch", "engine", "inbox", "stats")),
        *(SERVER / f"gateway/{name}.py" for name in ("decoding", "intake")),
        SERVER / "feed/backlog.py",
        SERVER / "runtime/throttle.py",
    ],
    "bursa_loadtest.native": [LOAD / "flow.py", LOAD / "trader.py"],
}


def extensions() -> list[Extension]:
    # Only a wheel is compiled: in an editable install a stale binary would hide an edit.
    if os.environ.get("BURSA_PLAIN") == "1" or not {"bdist_wheel", "build_ext"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    os.environ["MYPYPATH"] = os.pathsep.join(ROOTS)
    flags = ["--config-file=", "--follow-imports=silent", "--no-incremental"]
    try:
        # A call for each, since mypyc's `separate` turns off optimisations within a group too.
        return [
            extension
            for name, paths in HOT.items()
            for extension in mypycify([*flags, *map(str, paths)], group_name=name, debug_level="0")
        ]
    except SystemExit:
        print("mypyc failed, so Bursa installs as plain Python", file=sys.stderr)
        return []


class AllOrNothing(build_ext):
    """Each module's binary only loads its group's library, so a part of them is of no use."""

    def run(self) -> None:
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            self.warn(f"compiling failed, so Bursa installs as plain Python: {error}")
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
