"""A Redis server."""

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from support.programs import find_program
from support.servers.base import LOOPBACK, Server


class RedisServer(Server):
    """Redis, or else Valkey from its wheel. It keeps nothing on disk, so it comes back empty."""

    def __init__(self, *options, password=None):
        self._program = find_program("redis-server")
        super().__init__()
        self.options = (*options, "--requirepass", password) if password else options
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        self.client = redis.Redis(
            LOOPBACK, self.port, password=password, retry=Retry(NoBackoff(), 1), decode_responses=True
        )

    def command(self):
        where = "--bind", LOOPBACK, "--port", str(self.port), "--save", ""
        return [self._program, *where, *map(str, self.options)]

    def answers(self):
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True
