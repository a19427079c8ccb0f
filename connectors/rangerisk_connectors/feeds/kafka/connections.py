"""Starts kafka-python's clients so that a failure has a cause and leaves nothing behind.

Left alone, a client that cannot connect retries until a timeout, whatever the reason, reports only the
timeout, and leaves its thread and sockets open. One silent broker or a quota would stop it too.
"""

import re
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from kafka.errors import KafkaTimeoutError
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

SETUP_TIMEOUT, _THROTTLE_CHECK = 10, 0.02  # seconds
_DOWN = re.compile("Timeout|ECONNREFUSED|timed out|DNS Resolution")


class _Manager(KafkaConnectionManager):
    def __init__(self, net: Any, **options: Any) -> None:
        super().__init__(net, **options)
        self._loop = net
        self._refusals: dict[object, Exception] = {}

    async def _do_bootstrap(self, deadline: float | None) -> Any:
        """From the broker that answers first. The library picks one, and gives it all the time there is."""
        listed = self.cluster.bootstrap_brokers
        if len(listed()) > 1:
            first = await self._first_to_answer(listed())
            self.cluster.bootstrap_brokers = lambda: [first]
        try:
            return await super()._do_bootstrap(deadline)
        finally:
            self.cluster.bootstrap_brokers = listed

    async def _first_to_answer(self, brokers: list[Any]) -> Any:
        first, errors, connections = Future(), [], []

        def answered(broker: Any, _: object) -> None:
            if not first.is_done:
                first.success(broker)

        def failed(error: Exception) -> None:
            errors.append(error)
            if len(errors) == len(brokers):  # a refusal says more than a broker that is down
                first.failure(min(errors, key=lambda own: bool(_DOWN.search(repr(own)))))

        for broker in brokers:
            self.reset_backoff(broker.node_id)
            connections.append(self._open(broker.node_id, refresh_metadata_on_err=False))
            connections[-1].init_future.add_callback(answered, broker).add_errback(failed)
        winner = await first
        for broker, connection in zip(brokers, connections, strict=True):
            if broker is not winner:
                connection.close()
        return winner

    def get_connection(self, node_id: object, *args: Any, **options: Any) -> Any:
        starting = self.cluster.is_bootstrap(node_id) and not self.bootstrapped
        if starting and node_id in self._refusals:
            raise self._refusals[node_id]
        connection = self._open(node_id, *args, **options)
        if starting:
            connection.close_future.add_errback(lambda error: self._refusals.update({node_id: error}))
        return connection

    def _open(self, node_id: object, *args: Any, **options: Any) -> Any:
        known = self._conns.get(node_id)
        connection = super().get_connection(node_id, *args, **options)
        if connection is not known:  # the TLS handshake has no time limit of its own
            opening = connection.init_future
            self._loop.call_later(
                SETUP_TIMEOUT, lambda: opening.is_done or connection.close(KafkaTimeoutError())
            )
        return connection

    def send(self, request: Any, node_id: object = None, request_timeout_ms: int | None = None) -> Any:
        """Waits out a quota's pause, during which the library would fail the request."""
        node_id = self.least_loaded_node() if node_id is None else node_id
        if not self._is_throttled(node_id):
            return super().send(request, node_id, request_timeout_ms)
        send_now = super().send

        async def send_later() -> Any:
            while self._is_throttled(node_id):
                await self._loop.sleep(_THROTTLE_CHECK)
            return await send_now(request, node_id, request_timeout_ms)

        return self.call_soon(send_later)

    def least_loaded_node(self) -> object:
        ready = super().least_loaded_node()
        return next(filter(self._is_throttled, self._conns), None) if ready is None else ready

    def _is_throttled(self, node_id: object) -> bool:
        connection = self._conns.get(node_id)
        return bool(connection and connection.connected and "throttle" in connection.paused)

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
