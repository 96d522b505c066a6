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
MARKET = Path("server/bursa_server/market")
# A module that defines msgspec structs stays plain, because mypyc erases the annotations that
# msgspec reads.
DEFINES_STRUCTS = re.compile(r"^class \w+\((msgspec\.Struct|Spec)\b", re.MULTILINE)
# tests/golden/compiled.txt pins the result, so that no module leaves this list unnoticed.
COMPILED = [
    *sorted(
        path.as_posix()
        for path in MARKET.rglob("*.py")
        if path.stem != "__init__" and not DEFINES_STRUCTS.search(path.read_text("utf-8"))
    ),
    "protocol/bursa_protocol/deframer.py",
    "protocol/bursa_protocol/ticks.py",
    "protocol/bursa_protocol/valuation.py",
    # These define no public class, so programs can still subclass or patch those.
    "client/bursa_client/marketdata/book_builder.py",
    "client/bursa_client/trading/report_handler.py",
    "client/bursa_client/trading/portfolio_tracker.py",
    "client/bursa_client/trading/request_sender.py",
    "client/bursa_client/marketdata/levels.py",
    "server/bursa_server/engine/batch.py",
    "server/bursa_server/engine/schema_version.py",
    "server/bursa_server/engine/engine.py",
    "server/bursa_server/engine/queues.py",
    "server/bursa_server/engine/replica.py",
    "server/bursa_server/engine/stats.py",
    "server/bursa_server/feed/retransmission.py",
    "server/bursa_server/gateway/decoding.py",
    "server/bursa_server/gateway/intake.py",
    "server/bursa_server/gateway/fast_decoder.py",
    "server/bursa_server/journal/framing.py",
    "server/bursa_server/journal/segments.py",
    "server/bursa_server/runtime/token_bucket.py",
    "server/bursa_server/runtime/wakeup.py",
    "loadtest/bursa_loadtest/load/flow.py",
    "loadtest/bursa_loadtest/load/trader.py",
    "sim/bursa_sim/agents/simulation.py",
    "sim/bursa_sim/agents/order_manager.py",
    "sim/bursa_sim/agents/makers.py",
    "sim/bursa_sim/agents/product_agents.py",
    "sim/bursa_sim/agents/takers.py",
    "sim/bursa_sim/agents/agent.py",
    "sim/bursa_sim/agents/fair_value.py",
    "sim/bursa_sim/backtesting/event_queue.py",
    "sim/bursa_sim/backtesting/background_agents.py",
    "sim/bursa_sim/backtesting/direct_sender.py",
    "sim/bursa_sim/backtesting/exchange.py",
    "sim/bursa_sim/backtesting/latency_channel.py",
    "sim/bursa_sim/backtesting/recorder.py",
]
# The modules are linked into one library, so that they call each other directly. The library lives
# in the package that all of them import, and it runs no module until that module is imported.
LIBRARY = "bursa_protocol.native"


def extensions() -> list[Extension]:
    # Only a wheel is compiled: in an editable install a stale binary would hide an edit.
    if os.environ.get("BURSA_PLAIN") == "1" or not {"bdist_wheel", "build_ext"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    os.environ["MYPYPATH"] = os.pathsep.join(ROOTS)
    flags = ["--config-file=", "--follow-imports=silent", "--no-incremental"]
    try:
        return mypycify([*flags, *COMPILED], group_name=LIBRARY, debug_level="0")
    except SystemExit:
        print("mypyc failed, so Bursa installs as plain Python", file=sys.stderr)
        return []


class OptionalBuild(build_ext):
    """Removes every binary if one fails to build, because each of them only loads the library."""

    def run(self) -> None:
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            self.warn(f"compiling failed, so Bursa installs as plain Python: {error}")
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": OptionalBuild})
