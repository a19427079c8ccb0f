"""A server's process, its port and its folder."""

import random
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = "127.0.0.1"
_PORTS = range(12_000, 32_000)  # below those that the system lends to outgoing connections
_reservations = []


def free_port():
    """A port that no other test takes, even while its server is down. A UDP socket holds the number."""
    for port in random.SystemRandom().sample(_PORTS, 200):
        reservation = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            reservation.bind((LOOPBACK, port))
            socket.create_server((LOOPBACK, port)).close()
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port
    raise AssertionError("no free port")


def wait_for(condition, what, timeout=90):
    """The condition's first true value. The limit only ends a test that would hang: it measures nothing."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return value


class Server:
    """Subclasses give `command` and `answers`. It may be stopped and started again on the same port."""

    user = None

    def __init__(self):
        self.folder, self.port, self.process = Path(tempfile.mkdtemp(prefix="rangerisk-")), free_port(), None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")[-3000:]

    def start(self):
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                self.command(), stdout=log, stderr=log, cwd=self.folder, user=self.user
            )
        wait_for(self._is_up, lambda: f"{type(self).__name__} to start:\n{self.log}")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @contextmanager
    def down(self):
        """Killed for the length of a `with`, and back afterwards for the tests that share it."""
        self.kill()
        try:
            yield
        finally:
            self.start()

    def _is_up(self):
        assert self.process.poll() is None, f"{type(self).__name__} exited:\n{self.log}"
        try:
            socket.create_connection((LOOPBACK, self.port), 1).close()
            return self.answers()
        except Exception:
            return False
