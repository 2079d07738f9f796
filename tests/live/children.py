"""The real command in processes of its own. They are forked from one that has done the imports, which take seconds."""

import multiprocessing
import os
import re
import sys
import time

from plugbid.markets import MARKETS

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *("pytest", "plugbid.cli.main", "plugbid.simulation.day_pilot", "plugbid.web.app", "plugbid.web.bids"),
        *(f"plugbid.{name.replace('-', '')}.onchain.replay" for name in MARKETS),
    ]
)
PATIENCE = 120


def until(condition, what, seconds=PATIENCE):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.1)
    return result


def _run(arguments, folder, log, environment):
    from plugbid.cli.main import main

    os.chdir(folder)
    os.environ.update(environment)
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.argv = ["plugbid", *arguments]
    main()


class Child:
    def __init__(self, folder, log, arguments, environment):
        self.log = log
        self._arguments = (list(map(str, arguments)), folder, log, environment)
        log.touch()
        self.start()

    @property
    def output(self):
        return self.log.read_text()

    def start(self):
        self.process = _CONTEXT.Process(target=_run, args=self._arguments)
        self._earlier = len(self.output)
        self.process.start()

    def says(self, pattern):
        """Wait for words that it has printed since its last start."""

        def found():
            alive, match = self.process.is_alive(), re.search(pattern, self.output[self._earlier :])
            assert match or alive, self.output
            return match

        return until(found, lambda: f"{pattern} in {self.output}")

    @property
    def url(self):
        return self.says(r"are at (\S+)\s")[1]

    def kill(self):
        self.process.kill()
        self.process.join()

    def finish(self, expect=0):
        self.process.join(PATIENCE)
        assert "Traceback" not in self.output, self.output
        assert self.process.exitcode == expect, self.output
        return self.output
