"""A WebSocket on a port that also speaks plain HTTP, which the servers of the websockets library do not."""

import socket
import threading
from collections.abc import Callable, Iterator

from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Request
from websockets.server import ServerProtocol


class WebSocket:
    """The server's end. One thread reads, and any may send."""

    def __init__(self, link: socket.socket, refusal: Callable[[list[str], list[str]], str | None]) -> None:
        """`refusal` is given the Host and Origin headers."""
        self.path, self._refusal = "", refusal
        self._link, self._protocol, self._lock = link, ServerProtocol(max_size=None), threading.Lock()

    def messages(self) -> Iterator[bytes]:
        """Shakes hands first, and ends when the client leaves."""
        message = b""
        while data := self._link.recv(65_536):
            with self._lock:
                self._protocol.receive_data(data)
                events = self._protocol.events_received()
                if events and isinstance(events[0], Request):
                    self.path, headers = events[0].path, events[0].headers
                    if why := self._refusal(headers.get_all("Host"), headers.get_all("Origin")):
                        self._protocol.send_response(self._protocol.reject(403, why))
                        self._flush()
                        return
                    self._protocol.send_response(self._protocol.accept(events[0]))
                self._flush()
            for event in events:
                if isinstance(event, Frame) and event.opcode in DATA_OPCODES:
                    message += event.data
                    if event.fin:
                        yield message
                        message = b""

    def send(self, text: bytes) -> None:
        with self._lock:
            self._protocol.send_text(text)
            self._flush()

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            if data:
                self._link.sendall(data)
            else:
                self._link.shutdown(socket.SHUT_WR)
