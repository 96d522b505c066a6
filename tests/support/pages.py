"""Follows a page of the manual as a reader would, and checks the output that the page shows.

A page is run from top to bottom, and marks its steps in these ways:

- In a `console` block, a line that starts with `$ ` is a command, and the lines below it are its
  standard output. In that output, `...` stands for any text, and the amount of space is ignored.
- A command must succeed, unless its output has a line that starts with `bursa: `. It must then
  fail, and its standard error counts as output too.
- A block that directly follows the words "Save it as `NAME`:" is written to that file.

Other blocks, such as the `sh` blocks that install Bursa, are not run. A server or viewer keeps
running until the page ends, as it would in another terminal. A server gets free ports, which stand
in for the default ones wherever the page names those.
"""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

from bursa_client.admin import read_endpoints
from bursa_sim.config_merge import merge_config
from tests.support.constants import FREE_PORTS
from tests.support.repository import manual_text
from tests.support.waiting import TIMEOUT_S

_BLOCK = re.compile(r"(?:Save\s+it\s+as\s+`(\S+)`:\s+)?^```(\w+)\n(.*?)^```", re.DOTALL | re.M)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.M)
_KEEPS_RUNNING = re.compile(r"bursa (serve|watch|play) (\S+)")
_NUMBER = r"(?<![\w.])[-+]?\d+(?:[.,]\d+)*(?!\w)"
_DEFAULT_ADDRESSES = {"gateway": "127.0.0.1:7100", "feed": "127.0.0.1:7102"}


def run_page(page, directory, *, varying=(), substitutes=None):
    """Runs a page's steps in `directory`, and returns each command's output by command.

    The output of a command that starts with one of the `varying` texts may have other numbers than
    the page shows. `substitutes` maps texts in commands to others, to shorten a long wait.
    """
    outputs = {}
    with contextlib.ExitStack() as running:
        shell = _Shell(directory, running, substitutes or {})
        for name, language, block in _BLOCK.findall(manual_text(page)):
            if name:
                shell.save(name, block)
            for command, shown in _COMMAND.findall(block) if language == "console" else ():
                output = outputs[command] = shell.run(command, shown)
                is_shown = matches(shown, output, numbers_vary=command.startswith(varying))
                assert is_shown, f"$ {command}\n{output}\nBut {page} shows:\n{shown}"
    assert outputs, f"{page} has no commands"
    return outputs


def matches(shown, output, *, numbers_vary=False):
    """Returns whether a command's output is what a page shows."""
    expected, actual = (
        re.sub(_NUMBER, "#", text) if numbers_vary else text
        for text in (" ".join(shown.split()), " ".join(output.split()))
    )
    pattern = ".*".join(re.escape(each.strip()) for each in expected.split("..."))
    return re.fullmatch(pattern, actual) is not None


class _Shell:
    def __init__(self, directory, running, substitutes):
        self._directory = directory
        self._running = running
        self._substitutes = substitutes
        self._addresses = {}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = os.environ | {"PATH": path}
        self._options = {"shell": True, "text": True, "cwd": directory, "env": env}

    def save(self, name, text):
        path = self._directory / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(_replace(text, self._addresses), "utf-8")

    def run(self, command, shown):
        command = _replace(command, self._substitutes | self._addresses)
        run = self._start if _KEEPS_RUNNING.match(command) else self._run_to_end
        output = run(command, shown)
        return _replace(output, {real: default for default, real in self._addresses.items()})

    def _run_to_end(self, command, shown):
        done = subprocess.run(command, capture_output=True, timeout=TIMEOUT_S, **self._options)
        should_fail = re.search(r"^bursa: ", shown, re.M) is not None
        assert bool(done.returncode) == should_fail, f"$ {command}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr if should_fail else done.stdout

    def _start(self, command, shown):
        """Starts a command, and returns as many lines as the page shows, once it has one."""
        verb, name = _KEEPS_RUNNING.match(command).groups()
        if verb == "serve":
            config = self._directory / name / "exchange.toml"
            config.write_text(merge_config(config.read_text("utf-8"), FREE_PORTS), "utf-8")
        if verb == "play":
            command += " --listen 127.0.0.1:0 --destination 239.255.71.1:0"
        process = subprocess.Popen(f"exec {command}", stdout=subprocess.PIPE, **self._options)
        self._running.enter_context(process)
        self._running.callback(process.terminate)
        lines = [process.stdout.readline() for _ in shown.splitlines() or [""]]
        assert all(lines), f"`{command}` ended early"
        if verb == "serve":
            real = read_endpoints(self._directory / name)
            self._addresses = {default: real[key] for key, default in _DEFAULT_ADDRESSES.items()}
        if verb == "play":
            self._addresses = {_DEFAULT_ADDRESSES["feed"]: lines[0].split()[-1].rstrip(".")}
        return "".join(lines) if shown else ""


def _replace(text, replacements):
    for old, new in replacements.items():
        text = text.replace(old, new)
    return text
