"""Removes what Windows lacks from this Python, and then runs a script with its arguments."""

import asyncio
import os
import runpy
import select
import signal
import sys
import warnings

MODULES = ["uvloop", "fcntl", "resource", "termios", "pwd", "grp"]
ATTRIBUTES = {
    os: "fork pread pwrite fdatasync posix_fadvise nice getuid sched_getaffinity setsid killpg",
    select: "poll",
    signal: "SIGKILL SIGHUP SIGUSR1 SIGALRM alarm setitimer",
    asyncio.SelectorEventLoop: "add_signal_handler remove_signal_handler",
}

if __name__ == "__main__":
    sys.modules |= dict.fromkeys(MODULES)
    for owner, names in ATTRIBUTES.items():
        for name in names.split():
            if hasattr(owner, name):
                delattr(owner, name)
    # The default encoding of Windows is not UTF-8, so Bursa must name the encoding of every file.
    warnings.simplefilter("ignore", EncodingWarning)
    warnings.filterwarnings("error", category=EncodingWarning, module="bursa_")
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
