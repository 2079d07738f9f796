"""The devnet's address. It passes requests on to anvil, and answers only once the journal holds all that they show."""

import json
import os
import re
import socket
import threading
import time
from contextlib import suppress
from http.client import responses
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from plugbid.chain.nodes.access import Access
from plugbid.chain.nodes.anvil import HOST, Answer, Anvil, AnvilGone
from plugbid.chain.nodes.journal import Journal
from plugbid.chain.nodes.websocket import WebSocket
from plugbid.errors import InputError, PlugbidError

_SENDS = "eth_sendRawTransaction"
_METHOD_NOT_FOUND = -32601
_OWN_METHOD = re.compile("(anvil|hardhat|evm)_|eth_send(Unsigned)?Transaction$")
"""What only a development node does. That includes signing for its own accounts."""
_REWRITES_THE_PAST = re.compile("revert|reset|loadState|rollback|reorg")
_EMPTIES_THE_POOL = re.compile("drop|removePool")
_MOVES_THE_CLOCK = re.compile("Time|mine")
_EDITS_THE_STATE = re.compile(r"_(?!.*(Time|Next|Automine|Mining))(set|add|deal)")
_SUBSCRIBES = ("eth_subscribe", "eth_unsubscribe")
_LINK_ENDS = (PlugbidError, WebSocketException, OSError)
_LONGEST_MINING = 5


class Front(ThreadingTCPServer):
    request_queue_size, daemon_threads = 128, True
    allow_reuse_address = os.name != "nt"  # on Windows that would let two servers share a port

    def __init__(self, port: int, journal: Journal, access: Access) -> None:
        try:
            super().__init__((HOST, port), _Handler)
        except OSError as error:
            raise InputError(f"Port {port} cannot be used: {error.strerror}.", "Give another with --port.") from None
        self.url = f"http://{HOST}:{self.server_address[1]}"
        self.anvil: Anvil | None = None
        """None while there is none that has the whole chain."""
        self.lock = threading.Lock()
        """For the journal, and for a change of `anvil`."""
        self._journal, self.access = journal, access

    def answer(self, body: bytes, path: str) -> Answer:
        anvil, (requests, is_batch) = self.anvil, _requests_in(body)
        if anvil is None:
            raise AnvilGone("anvil is starting.")
        methods = [_method_of(each) for each in requests]
        is_allowed, has_own = (
            all(self.access.allows(each, path) for each in methods),
            any(map(_OWN_METHOD.match, methods)),
        )
        if is_batch and requests and (has_own or not is_allowed or not all(methods)):
            parts = [
                self.answer(json.dumps(each if isinstance(each, dict) else {}).encode(), path) for each in requests
            ]
            return Answer(200, b"[%s]" % b",".join(part.body for part in parts))
        if not is_allowed:
            return _refusal_of(requests[0])
        if self.access.is_guarded:  # so that anvil cannot read the request in another way than we did
            body = json.dumps(requests if is_batch else requests[0]).encode()
        if has_own or _SENDS in methods:
            with self.lock:
                self._require(anvil)
                return self._change(anvil, requests, body)
        answer = anvil.exchange(body)
        self.store(anvil)
        return answer

    def store(self, anvil: Anvil) -> None:
        with self.lock:
            self._require(anvil)
            self._journal.store(anvil)

    def _require(self, anvil: Anvil) -> None:
        if anvil is not self.anvil:
            raise AnvilGone("anvil has stopped.")

    def _change(self, anvil: Anvil, requests: list[dict[str, Any]], body: bytes) -> Answer:
        method, journal = requests[0]["method"], self._journal
        journal.catch_up(anvil)  # while the disk is full, no further change reaches anvil
        if is_own := bool(_OWN_METHOD.match(method)):
            _let_mining_end(anvil)  # so that the journal has blocks and edits in their true order
            journal.store(anvil)
        # Or anvil may follow a batch's block with an empty one for each transaction, and each costs a state hash.
        if holds_mining := len(requests) > 1 and anvil.request("anvil_getAutomine"):
            anvil.request("evm_setAutomine", False)
        answer = anvil.exchange(body)
        if holds_mining:
            anvil.request("evm_setAutomine", True)
        results = _results_in(answer.body, len(requests))
        taken = [
            (request, result["result"]) for request, result in zip(requests, results, strict=True) if "result" in result
        ]
        journal.note_transactions({result: each["params"][0] for each, result in taken if each["method"] == _SENDS})
        if is_own and taken:
            if _REWRITES_THE_PAST.search(method) or (_EMPTIES_THE_POOL.search(method) and journal.has_unmined):
                journal.note_rewrite()
            elif _MOVES_THE_CLOCK.search(method):
                journal.note_clock(anvil)
            elif _EDITS_THE_STATE.search(method):
                journal.note_edit(method, requests[0].get("params", []))
            elif method.startswith("eth_send"):  # the journal lacks its signed form, so its block saves the state
                _let_mining_end(anvil)
        journal.store(anvil)
        return answer


class _Handler(BaseHTTPRequestHandler):
    server: Front
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def handle(self) -> None:
        with suppress(ConnectionError):
            if self.connection.recv(1, socket.MSG_PEEK) == b"G":  # only a WebSocket begins with GET
                _serve_websocket(self.server, self.connection)
            else:
                super().handle()

    def do_POST(self) -> None:
        length, origins = self.headers.get("Content-Length", "0"), self.headers.get_all("Origin", [])
        if not length.isdecimal() or "Transfer-Encoding" in self.headers:
            self.send_error(411)
            return
        body, headers = self.rfile.read(int(length)), ["access-control-allow-origin: *"]
        if why := self.server.access.refusal(self.headers.get_all("Host", []), origins):
            answer, headers = Answer(403, why.encode()), []
        elif self.command == "OPTIONS":
            answer = Answer(200, b"")
            headers += ["access-control-allow-methods: POST", "access-control-allow-headers: content-type"]
        else:
            try:
                answer = self.server.answer(body, self.path)
            except (PlugbidError, OSError) as error:
                answer, self.close_connection = Answer(503, str(error).encode()), True
                headers.append("connection: close")
        kind = "application/json" if answer.status == 200 else "text/plain; charset=utf-8"
        headers += [f"content-type: {kind}", f"content-length: {len(answer.body)}"]
        head = "\r\n".join([f"HTTP/1.1 {answer.status} {responses[answer.status]}", *headers])
        self.wfile.write(f"{head}\r\n\r\n".encode() + answer.body)

    do_OPTIONS = do_POST

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _serve_websocket(front: Front, link: socket.socket) -> None:
    """Requests are answered as over HTTP. Only subscriptions have a socket to anvil, and the client's ends with it."""
    if (anvil := front.anvil) is None:
        return

    client = WebSocket(link, front.access.refusal)

    def pass_on(news: ClientConnection) -> None:
        with suppress(*_LINK_ENDS):
            for message in news:
                front.store(anvil)
                client.send(str(message).encode())
        with suppress(OSError):
            link.shutdown(socket.SHUT_RDWR)

    with (
        suppress(*_LINK_ENDS),
        connect(f"ws://{HOST}", sock=socket.create_connection((anvil.host, anvil.port)), max_size=None) as news,
    ):
        threading.Thread(target=pass_on, args=(news,), daemon=True).start()
        for message in client.messages():
            requests, is_batch = _requests_in(message)
            if requests and all(_method_of(each) in _SUBSCRIBES for each in requests):
                news.send(json.dumps(requests if is_batch else requests[0]))
            else:
                client.send(front.answer(message, client.path).body)


def _requests_in(body: bytes) -> tuple[list[Any], bool]:
    """They may be malformed, which is left to anvil to refuse. And whether they came as a batch."""
    try:
        parsed = json.loads(body)
    except (ValueError, RecursionError):
        parsed = None
    return (parsed, True) if isinstance(parsed, list) else ([parsed], False)


def _method_of(request: object) -> str:
    """Empty if it names none."""
    method = request.get("method") if isinstance(request, dict) else None
    return method if isinstance(method, str) else ""


def _refusal_of(request: Any) -> Answer:
    words = "This chain belongs to a garage. Others may only read it, and send signed transactions."
    error, id_ = {"code": _METHOD_NOT_FOUND, "message": words}, request.get("id") if _method_of(request) else None
    return Answer(200, json.dumps({"jsonrpc": "2.0", "id": id_, "error": error}).encode())


def _results_in(body: bytes, count: int) -> list[dict[str, Any]]:
    with suppress(ValueError):
        parsed = json.loads(body)
        if len(results := parsed if isinstance(parsed, list) else [parsed]) == count:
            return results
    return [{}] * count


def _let_mining_end(anvil: Anvil) -> None:
    give_up = time.monotonic() + _LONGEST_MINING
    while int(anvil.request("txpool_status")["pending"], 16) and anvil.request("anvil_getAutomine"):
        if time.monotonic() > give_up:
            return
        time.sleep(0.005)
