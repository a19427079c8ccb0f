"""The far end of a webhook."""

import json
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.servers import LOOPBACK, free_port


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver = self.server
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        receiver.requests.append((self.path, self.headers, alert))
        if not receiver.answering.is_set():
            receiver.hung += 1
            receiver.answering.wait()
            return
        code = receiver.answers.pop(0) if receiver.answers else 204
        if code < 300:
            receiver.accepted.append(alert)
        with suppress(OSError):
            self.send_response(code)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Gives the `answers`, then accepts. While `answering` is clear, requests hang and are then cut off."""

    def __init__(self, certificates=None):
        super().__init__((LOOPBACK, free_port()), _Handler)
        self.address = f"{LOOPBACK}:{self.server_port}"
        self.url = f"{'https' if certificates else 'http'}://{self.address}/hook"
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates.server, certificates.server_key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.requests, self.accepted, self.answers = [], [], []
        self.hung, self.answering = 0, threading.Event()
        self.answering.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()
