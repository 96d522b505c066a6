"""Compiles the hot modules with mypyc. Without a C compiler they install as plain Python.

BURSA_PLAIN=1 skips the compiler altogether.
"""

import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

ROOTS = ["protocol", "net", "client", "server", "sim", "loadtest"]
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
    "net/bursa_net/token_bucket.py",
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
    "server/bursa_server/gateway/activity.py",
    "server/bursa_server/gateway/decoding.py",
    "server/bursa_server/gateway/intake.py",
    "server/bursa_server/gateway/fast_decoder.py",
    "server/bursa_server/journal/framing.py",
    "server/bursa_server/journal/segments.py",
    "server/bursa_server/runtime/wakeup.py",
    "loadtest/bursa_loadtest/load/codecs/binary.py",
    "loadtest/bursa_loadtest/load/flow.py",
    "loadtest/bursa_loadtest/load/tracker.py",
    "loadtest/bursa_loadtest/load/trader.py",
    "sim/bursa_sim/agents/simulation.py",
    "sim/bursa_sim/agents/order_manager.py",
    "sim/bursa_sim/agents/makers.py",
    "sim/bursa_sim/agents/product_agents.py",
    "sim/bursa_sim/agents/takers.py",
    "sim/bursa_sim/agents/product_view.py",
    "sim/bursa_sim/agents/impact.py",
    "sim/bursa_sim/agents/book_reader.py",
    "sim/bursa_sim/agents/step_clock.py",
    "sim/bursa_sim/agents/fair_value.py",
    "sim/bursa_sim/backtesting/event_queue.py",
    "sim/bursa_sim/backtesting/background_agents.py",
    "sim/bursa_sim/backtesting/direct_access.py",
    "sim/bursa_sim/backtesting/exchange.py",
    "sim/bursa_sim/backtesting/latency_channel.py",
    "sim/bursa_sim/backtesting/recorder.py",
    "sim/bursa_sim/backtesting/valuation.py",
    "sim/bursa_sim/backtesting/playback.py",
    "sim/bursa_sim/backtesting/recorded_price.py",
    "sim/bursa_sim/order_sender.py",
    "sim/bursa_sim/recorded/builder.py",
    "sim/bursa_sim/recorded/csv_table.py",
    "sim/bursa_sim/recorded/level_player.py",
    "sim/bursa_sim/recorded/levels.py",
    "sim/bursa_sim/recorded/player.py",
    "sim/bursa_sim/recorded/reconciling_player.py",
    "sim/bursa_sim/recorded/recording.py",
    "sim/bursa_sim/recorded/tables.py",
]
# The modules are linked into one library, so that they call each other directly. The library lives
# in the package that all of them import, and it runs no module until that module is imported.
LIBRARY = "bursa_protocol.native"
# The generated C is joined into a few large files, which are compiled in parallel. Each row gives a
# file's optimization level and a pattern for its modules, and the first match wins. The last file
# holds an order's whole path with mypyc's runtime, so that the compiler can inline across them.
UNITS = {
    "rare": ("-O1", "market___(clearing|invariants|operator|schedule|snapshot)|schema_version"),
    "clients": ("-O2", "bursa_(client|loadtest|sim)___"),
    "orders": ("-O2", ""),
}


def extensions() -> list[Extension]:
    # Only a wheel is compiled: in an editable install a stale binary would hide an edit.
    if os.environ.get("BURSA_PLAIN") == "1" or not {"bdist_wheel", "build_ext"} & set(sys.argv):
        return []
    from mypyc.build import mypycify

    os.environ["MYPYPATH"] = os.pathsep.join(ROOTS)
    try:
        library, *loaders = mypycify(
            ["--config-file=", "--follow-imports=silent", "--no-incremental", *COMPILED],
            group_name=LIBRARY,
            debug_level="0",
            multi_file=True,
            include_runtime_files=True,
        )
    except SystemExit:
        print("mypyc failed, so Bursa installs as plain Python", file=sys.stderr)
        return []
    library.sources = join_into_units(library.sources)
    library.include_dirs.append("build/bursa_protocol")
    return [library, *loaders]


def join_into_units(sources: list[str]) -> list[str]:
    """Writes one C file for each of `UNITS`, which includes its sources. Returns their paths."""
    # mypyc lists its runtime last, but the runtime has to be included first.
    sources = sources[::-1]
    runtime = Path(sources[0]).read_text("utf-8")
    # With separate files, mypyc forgets to include these parts of its runtime in each of them.
    preamble = [f"#include <{name}.h>" for name in re.findall(r"<(\w+_extra_ops)\.c>", runtime)]
    paths = []
    for name, (_, pattern) in UNITS.items():
        included = [source for source in sources if re.search(pattern, source)]
        sources = [source for source in sources if source not in included]
        lines = [f'#include "{Path(each).relative_to("build").as_posix()}"' for each in included]
        path = Path("build", f"{name}.c")
        path.write_text("\n".join([*preamble, *lines, ""]), "utf-8")
        paths.append(str(path))
    return paths


class OptionalBuild(build_ext):
    """Compiles in parallel, and falls back to plain Python if that fails."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile
        processors = ThreadPoolExecutor(os.cpu_count())

        def compile_in_parallel(sources, extra_postargs, **options):
            def compile_one(source):
                unit = UNITS.get(Path(source).stem)
                flags = [*extra_postargs, unit[0]] if unit else extra_postargs
                return compile_files([source], extra_postargs=flags, **options)[0]

            # The last unit takes longest, so it starts first.
            return list(processors.map(compile_one, reversed(sources)))

        if self.compiler.compiler_type == "unix":
            self.compiler.compile = compile_in_parallel
            self.parallel = os.cpu_count()
        super().build_extensions()

    def run(self) -> None:
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            self.warn(f"compiling failed, so Bursa installs as plain Python: {error}")
            # The other binaries only load the library, so none of them may stay.
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": OptionalBuild})
