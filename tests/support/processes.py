"""Runs `bursa` and other programs as child processes, and inspects running processes."""

import asyncio
import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.repository import ROOT

# Earlier releases run this file too, and they have no `bursa_sim.child_process`.
BURSA = (sys.executable, "-P", "-m", "bursa_cli")


def run_bursa(*arguments, tmp=None, text=True, **options):
    """Runs `bursa` to its end. With `tmp`, its temporary directories go there."""
    env = os.environ | ({"TMPDIR": str(tmp)} if tmp else {})
    command = [*BURSA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=text, env=env, **options)


def processes_naming(path):
    """Returns the ids of the processes whose command line contains a path."""
    found = []
    for cmdline in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if os.fsencode(path) in cmdline.read_bytes():
                found.append(int(cmdline.parent.name))
        except OSError:
            continue
    return found


@contextlib.asynccontextmanager
async def start_bursa(*arguments, **options):
    """Yields a running `bursa` with pipes for its three streams, and kills it afterwards."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(*BURSA, *map(str, arguments), **pipes | options)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


@contextlib.asynccontextmanager
async def start_web(*arguments, listen="127.0.0.1:0"):
    """Starts `bursa web`, and yields the process and its URL."""
    async with start_bursa("web", *arguments, "--listen", listen, "--with-parent") as process:
        line = await process.stdout.readline()
        assert line, await process.stderr.read()
        yield process, line.decode().split()[-1]


def exit_status(sandbox):
    """Waits for the server to exit and returns its status. The sandbox still has to reap it."""
    return os.waitid(os.P_PID, sandbox.pid, os.WEXITED | os.WNOWAIT).si_status


def resident_mib(pid):
    """Returns the resident memory of a process, in MiB."""
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def run_module(module, *arguments, launcher=()):
    """Runs `python -m` from the repository's root, and returns the completed process."""
    command = [*launcher, sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=110)
