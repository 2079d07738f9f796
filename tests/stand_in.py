"""A server on loopback that stands in for another party's."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class StandIn(ThreadingHTTPServer):
    """It notes each request's path and body. `answer` is a status and a text, or a function from the path to those."""

    def __init__(self, answer=(200, "")):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.answer, self.requests = f"http://127.0.0.1:{self.server_port}", answer, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *failure):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.rfile.read(int(self.headers.get("Content-Length", 0)))))
        status, text = server.answer(self.path) if callable(server.answer) else server.answer
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
