"""Putting an app on a port."""

import errno
import gc
import os
import socket
from typing import Any

import uvicorn
from fastapi import FastAPI

from plugbid.errors import InputError

LOOPBACK = "127.0.0.1"


def listen(port: int, host: str = LOOPBACK) -> socket.socket:
    """Take the port before any slow work, so that a busy one is reported at once. Port 0 is any free one."""
    host = host.strip("[]")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "the host is unknown"
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause, remedy = f"Port {port} cannot be used: {reason}.", "Give another with --port, or 0 for any."
        else:
            cause, remedy = f"--host {host} cannot be used: {reason}.", "Give an address of this machine."
        raise InputError(cause, remedy) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio sets this only on sockets of its own
    return listener


def url_of(listener: socket.socket) -> str:
    return url_at(*listener.getsockname()[:2])


def url_at(host: str, port: int) -> str:
    host = host.strip("[]")
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(app: FastAPI, listener: socket.socket, **settings: Any) -> None:
    """Answer requests until Ctrl-C or SIGTERM. `settings` go to uvicorn."""
    config = uvicorn.Config(
        app, log_level="warning", access_log=False, server_header=False, timeout_graceful_shutdown=3, **settings
    )
    gc.freeze()  # or now and then a request waits a tenth of a second while every imported object is scanned
    uvicorn.Server(config).run([listener])
