"""Starts kafka-python's clients so that a failure has a cause and leaves nothing behind.

Left alone, a client that cannot connect retries until a timeout, whatever the reason, reports only the
timeout, and leaves its thread and sockets open.
"""

import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from kafka.errors import KafkaTimeoutError
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

SETUP_TIMEOUT = 10  # seconds


class _Manager(KafkaConnectionManager):
    def __init__(self, net: Any, **options: Any) -> None:
        super().__init__(net, **options)
        self._loop = net
        self._refusals: dict[object, Exception] = {}

    def get_connection(self, node_id: object, *args: Any, **options: Any) -> Any:
        starting = self.cluster.is_bootstrap(node_id) and not self.bootstrapped
        if starting and len(self._refusals) >= len(self.cluster.bootstrap_brokers()):
            raise self._refusals[node_id]
        connection = super().get_connection(node_id, *args, **options)
        opening = connection.init_future
        if not opening.is_done:
            if starting:
                connection.close_future.add_errback(lambda error: self._refusals.update({node_id: error}))
            # The TLS handshake has no time limit of its own.
            self._loop.call_later(
                SETUP_TIMEOUT, lambda: opening.is_done or connection.close(KafkaTimeoutError())
            )
        return connection

    async def _build_transport(self, *args: Any, **options: Any) -> Any:
        try:
            transport = await super()._build_transport(*args, **options)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the socket, which nothing else closes
            raise
        receive = transport._sock_recv

        def last_words_first() -> tuple[bytes, Exception | None]:
            # A broker says why it refuses a login and hangs up. The library drops what comes with the end.
            data, error = receive()
            return data, None if data else error

        transport._sock_recv = last_words_first
        return transport


def start_client(kind: Callable[..., Any], **options: Any) -> Any:
    """A consumer, producer or admin client; or the error that each of the brokers was met with."""
    with ExitStack() as unless_started:

        def network(**config: Any) -> Any:
            loop = NetworkSelector(**config)
            client = KafkaNetClient(loop, _Manager(loop, **config))
            unless_started.callback(client.close)
            return client

        client = kind(**options, kafka_client=network, bootstrap_timeout_ms=1000 * SETUP_TIMEOUT)
        unless_started.pop_all()
    return client
