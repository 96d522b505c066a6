import os
import subprocess
from pathlib import Path

from bursa_sim.sandbox import BURSA

ROOT = Path(__file__).parents[2]


def bursa(*arguments, tmp=None, **options):
    """Runs the command. With `tmp`, its throw-away directories go there."""
    env = os.environ | ({"TMPDIR": str(tmp)} if tmp else {})
    command = [*BURSA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=env, **options)


def processes_naming(path):
    found = []
    for cmdline in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if os.fsencode(path) in cmdline.read_bytes():
                found.append(int(cmdline.parent.name))
        except OSError:
            continue
    return found
