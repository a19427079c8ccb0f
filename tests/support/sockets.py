"""A websocket server and a schema registry on loopback, which a test drives by hand."""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from support.servers import LOOPBACK, wait_for


class Exchange:
    def __init__(self):
        self.connections, self.received = [], []
        self._server = serve(self._listen, LOOPBACK, 0)
        self.url = f"ws://{LOOPBACK}:{self._server.socket.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def _listen(self, connection):
        self.connections.append(connection)
        with suppress(ConnectionClosed):
            for message in connection:
                self.received.append(message)

    def connection(self, number):
        wait_for(lambda: len(self.connections) >= number, f"connection {number}", 150)
        return self.connections[number - 1]


class Registry:
    """Answers as the Confluent Schema Registry's API reference says."""

    def __init__(self):
        self.replies, self.logins, self.status = {}, [], 200
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.logins.append(self.headers["Authorization"])
                reply = registry.replies.get(self.path)
                self.send_response(registry.status if reply or registry.status != 200 else 404)
                self.end_headers()
                self.wfile.write(json.dumps(reply or {"error_code": 40403}).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        self.url = f"http://{LOOPBACK}:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, kind=None, **referred):
        """Gives the bytes that start a record of this schema."""
        number, typed = len(self.replies) + 1, {"schemaType": kind} if kind else {}
        references = [{"name": name, "subject": f"s{number}", "version": 1} for name in referred]
        self.replies[f"/schemas/ids/{number}"] = {"schema": schema, "references": references, **typed}
        for text in referred.values():
            self.replies[f"/subjects/s{number}/versions/1"] = {"schema": text, **typed}
        return b"\0" + number.to_bytes(4, "big")
