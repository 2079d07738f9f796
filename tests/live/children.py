"""The real command in processes of its own. They are forked from one that has done the imports, which take seconds."""

import gc
import multiprocessing
import os
import re
import sys
import time
from pathlib import Path

import plugbid

_SOURCES = Path(plugbid.__file__).parent
_MODULES = [path.relative_to(_SOURCES.parent).with_suffix("") for path in sorted(_SOURCES.rglob("[a-z]*.py"))]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", *(".".join(module.parts) for module in _MODULES)])
PATIENCE = 120


def until(condition, what, seconds=PATIENCE):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.1)
    return result


def _run(arguments, folder, log, environment):
    from plugbid.cli.main import main

    gc.freeze()  # or a collection would copy every page that this process shares with its parent
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.argv = ["plugbid", *arguments]
    main()


class Child:
    def __init__(self, folder, log, arguments, environment):
        """`environment` is laid over this process's. A value of None unsets a variable."""
        environment = {name: value for name, value in (os.environ | environment).items() if value is not None}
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

    def stop(self):
        """Ask it to end, and see that it does so in good order."""
        self.process.terminate()
        return self.finish()

    def finish(self, expect=0):
        self.process.join(PATIENCE)
        assert "Traceback" not in self.output, self.output
        assert self.process.exitcode == expect, self.output
        return self.output
