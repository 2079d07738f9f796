"""Other plugbid commands as child processes, each with a log and with no key but its own."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from plugbid.chain.keys import Key
from plugbid.chain.nodes.guard import Guard
from plugbid.chain.nodes.node import to_hex
from plugbid.chain.wallet import KEY_VARIABLE, PASSWORD_VARIABLE
from plugbid.errors import PlugbidError
from plugbid.options import Files, Options, spelling

_SECONDS_TO_STOP = 10


def flags_of(options: Options) -> list[str]:
    """The command line that gives these options."""
    flags = [str(options.scenario.resolve())] if options.scenario else []
    flags += [f"--column={field}={header}" for field, header in options.columns.items()]
    flags += [f"--set={key}={value}" for key, value in options.set.items()]
    for name, value in vars(options).items():
        flag = spelling(name).removeprefix("--")
        if name in ("scenario", "scenario_keys", "set", "columns") or value is None:
            continue
        if isinstance(value, bool):
            flags.append(f"--{'' if value else 'no-'}{flag}")
        else:
            flags += [f"--{flag}={each}" for each in (value if isinstance(value, Files) else [value])]
    return flags


class Processes:
    """The running children, by name. All are stopped when the `with` block ends, or if this process dies."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._guards: dict[str, Guard] = {}

    def __enter__(self) -> Self:
        self._logs.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, *failure: object) -> None:
        for process in self._running.values():
            process.terminate()
        for process in self._running.values():
            try:
                process.wait(_SECONDS_TO_STOP)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for guard in self._guards.values():
            guard.dismiss()

    def start(self, name: str, key: Key | None, arguments: Sequence[object]) -> None:
        """Run `plugbid ARGUMENTS` with this key. A name may be used again once its process has ended."""
        environment = {variable: value for variable, value in os.environ.items() if variable != PASSWORD_VARIABLE}
        with self.log_of(name).open("ab") as output:
            self._running[name] = subprocess.Popen(
                [sys.executable, "-m", "plugbid", *map(str, arguments)],
                env=environment | {KEY_VARIABLE: to_hex(key.secret) if key else ""},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        if name in self._guards:
            self._guards[name].dismiss()
        self._guards[name] = Guard(self._running[name])

    def id_of(self, name: str) -> int:
        return self._running[name].pid

    def exit_code(self, name: str) -> int | None:
        """None while it runs."""
        return self._running[name].poll()

    def describe(self, name: str, detail: str = "") -> str:
        """A line for the pilot's list of processes."""
        return f"{name:<11} process {self.id_of(name):<8} {detail}".rstrip()

    def log_of(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def check(self, most_failures: int = 5) -> None:
        """Raise PlugbidError if a process has stopped, or has logged `most_failures` errors."""
        for name, process in self._running.items():
            lines = self.log_of(name).read_text(errors="replace").splitlines()
            failures = [line for line in lines if " ERROR " in line]
            if process.poll() is not None:
                raise PlugbidError("\n".join([f"The {name} has stopped:", *lines[-3:]]), f"See {self.log_of(name)}.")
            if len(failures) >= most_failures:
                raise PlugbidError(f"The {name} keeps failing:\n{failures[-1]}", f"See {self.log_of(name)}.")

    def wait_for_line(self, name: str, pattern: str) -> re.Match[str]:
        """Wait until the process's log matches the pattern. Raises if any process ends meanwhile."""
        while not (found := re.search(pattern, self.log_of(name).read_text(errors="replace"))):
            self.check()
            time.sleep(0.1)
        return found
