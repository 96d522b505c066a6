"""`python -m tests.golden [FOLDER]` writes the golden files, by default to `expected/`."""

import shutil
import sys
from pathlib import Path

from tests.golden.recording import record

EXPECTED = Path(__file__).with_name("expected")

if __name__ == "__main__":
    files = record()
    folder = Path(sys.argv[1]) if sys.argv[1:] else EXPECTED
    if folder is EXPECTED:
        shutil.rmtree(EXPECTED, ignore_errors=True)
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
