"""Compiles the hot modules with mypyc. Without a C compiler they install as plain Python.

BURSA_PLAIN=1 skips the compiler altogether.
"""

import os
import re
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

ROOTS = ["protocol", "client", "server", "sim", "loadtest"]
PROTOCOL = Path("protocol/bursa_protocol")
CLIENT = Path("client/bursa_client")
SERVER = Path("server/bursa_server")
SIM = Path("sim/bursa_sim")
LOAD = Path("loadtest/bursa_loadtest/load")
# A module that defines msgspec structs needs the annotations that mypyc erases.
DEFINES_STRUCTS = re.compile(r"^class \w+\((msgspec\.Struct|Spec)\b", re.MULTILINE)
HOT = [
    *(PROTOCOL / f"{name}.py" for name in ("deframer", "ticks")),
    # No public class, so that programs can still subclass, patch and decorate those.
    *(CLIENT / f"{name}.py" for name in ("board", "inbox", "ledger", "outbox", "queues")),
    *sorted(
        path
        for path in SERVER.glob("market/**/*.py")
        if path.stem != "__init__" and not DEFINES_STRUCTS.search(path.read_text("utf-8"))
    ),
    *(SERVER / f"engine/{name}.py" for name in ("batch", "engine", "inbox", "line", "packing")),
    *(SERVER / f"engine/{name}.py" for name in ("edition", "replica", "stats")),
    *(SERVER / f"journal/{name}.py" for name in ("framing", "segments")),
    *(SERVER / f"gateway/{name}.py" for name in ("decoding", "intake", "scanner")),
    *(SERVER / f"runtime/{name}.py" for name in ("throttle", "wakeup")),
    SERVER / "feed/backlog.py",
    *(LOAD / f"{name}.py" for name in ("flow", "trader")),
    *(SIM / f"traders/{name}.py" for name in ("crowd", "desk", "makers", "pit", "takers")),
    *(SIM / f"traders/{name}.py" for name in ("trader", "value")),
    *(SIM / f"backtesting/{name}.py" for name in ("agenda", "background", "direct", "exchange")),
    *(SIM / f"backtesting/{name}.py" for name in ("path", "scorekeeper")),
]
# One library, so that they call each other directly. It lives in the one package that all of them
# import, and runs no module until that module is imported.
LIBRARY = "bursa_protocol.native"


def extensions() -> list[Extension]:
    # Only a wheel is compiled: in an editable install a stale binary would hide an edit.
    if os.environ.get("BURSA_PLAIN") == "1" or not {"bdist_wheel", "build_ext"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    os.environ["MYPYPATH"] = os.pathsep.join(ROOTS)
    flags = ["--config-file=", "--follow-imports=silent", "--no-incremental"]
    try:
        return mypycify([*flags, *map(str, HOT)], group_name=LIBRARY, debug_level="0")
    except SystemExit:
        print("mypyc failed, so Bursa installs as plain Python", file=sys.stderr)
        return []


class AllOrNothing(build_ext):
    """Each module's binary only loads the library, so a part of them is of no use."""

    def run(self) -> None:
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            self.warn(f"compiling failed, so Bursa installs as plain Python: {error}")
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
