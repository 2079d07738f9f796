"""Running the `plugbid` command. Each way expects an exit code, never a traceback, and gives `stdout` and `stderr`."""

import io
import logging
import signal
import subprocess
import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from functools import cache
from unittest.mock import patch

import typer

from plugbid.cli.main import main

_built_once = cache(typer.main.get_command)
"""Typer would build every command and flag again for each call."""


def in_this_process(*arguments, expect=0, cwd="."):
    """The usual way, since a new interpreter spends seconds on imports."""
    words, code = ["plugbid", *map(str, arguments)], 0
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    with (
        chdir(cwd),
        redirect_stdout(out),
        redirect_stderr(err),
        patch.multiple(sys, argv=words, stdin=io.StringIO()),
        patch("typer.main.get_command", _built_once),
        _restoring_signals_and_log(),
    ):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    printed = (stream.buffer.getvalue().decode() for stream in (out, err))
    return _checked(subprocess.CompletedProcess(words, code, *printed), expect)


def in_a_new_process(*arguments, expect=0, cwd="."):
    """For a test of the process itself, such as what its children or a C library print."""
    words = [sys.executable, "-m", "plugbid", *map(str, arguments)]
    return _checked(subprocess.run(words, cwd=cwd, capture_output=True, text=True, check=False), expect)


def _checked(done, expect):
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def _restoring_signals_and_log():
    """A service takes both over, and would otherwise keep them for later tests."""
    stack, log = ExitStack(), logging.getLogger("plugbid")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        stack.callback(signal.signal, number, signal.getsignal(number))
    stack.callback(log.setLevel, log.level)
    stack.enter_context(patch.multiple(log, handlers=list(log.handlers), propagate=log.propagate))
    return stack
