"""`python -m tests.fuzz TARGET [SECONDS]`: coverage-guided fuzzing of one family of parsers.

The corpus and any failing input go to .fuzz/TARGET/. It needs the plain build: compiled modules
cannot be instrumented.
"""

import argparse
import importlib
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=("packets", "feed", "journal", "fix", "websocket"))
    parser.add_argument("seconds", type=int, nargs="?", default=600)
    options = parser.parse_args()
    try:
        import atheris
    except ImportError:
        sys.exit("fuzzing needs atheris: .venv/bin/pip install --editable '.[fuzz]'")
    names = ("protocol", "client", "server", "bridge", "fix", "web")
    packages = [f"bursa_{name}" for name in names]
    with atheris.instrument_imports(include=packages):
        target = importlib.import_module(f"tests.fuzz.{options.target}")
    folder = Path(".fuzz", options.target)
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-max_total_time={options.seconds}", "-max_len=8192", "-timeout=30"]
    flags += [f"-artifact_prefix={folder}/", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], target.check)
    atheris.Fuzz()


main()
