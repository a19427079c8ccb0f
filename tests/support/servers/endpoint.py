"""The address of a managed database: a failover moves it, but not the connections already made."""

import select
import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

from support.servers.base import LOOPBACK, free_port


class _Relay(BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection((LOOPBACK, self.server.target.port)) as far:
            other = {self.request: far, far: self.request}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for end in select.select(list(other), [], [])[0]:
                    if not (data := end.recv(2**16)):
                        return
                    other[end].sendall(data)


class Endpoint(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target):
        self.target, self.port = target, free_port()
        super().__init__((LOOPBACK, self.port), _Relay)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
