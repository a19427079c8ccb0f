"""A broker, a clock and a thread pool that a seed controls, around real workers, store and Redis."""

from bisect import bisect_right
from concurrent.futures import Executor, Future

import numpy as np

from rangerisk.errors import RangeRiskError, StoreError
from rangerisk.market.ticks import TickBatch
from rangerisk.symbols.estimate import estimate
from rangerisk.symbols.refit import Pool
from rangerisk.worker.loop import Worker
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk_connectors.redis.connection import RedisConnection
from rangerisk_connectors.redis.publisher import RedisPublisher
from rangerisk_connectors.store.sql_store import SqlStore


class Killed(BaseException):
    """The process is gone, wherever it was."""


class Faulty:
    """Wraps an object so that its calls can fail, before they take effect or after."""

    def __init__(self, target, world, errors):
        self._target, self._world, self._errors = target, world, errors

    def __getattr__(self, name):
        method = getattr(self._target, name)
        return lambda *args: self._around(method, *args)

    def __call__(self, *args):
        return self._around(self._target, *args)

    def _around(self, method, *args):
        self._world.maybe_fail(self._errors)
        result = method(*args)
        self._world.maybe_fail(self._errors)
        return result


class SlowFuture(Future):
    """Says for a while that it is not done."""

    denials = 0

    def done(self):
        self.denials -= 1
        return self.denials < 0


class LateFuture(SlowFuture):
    """Does its work only when that is needed, or when it says that it is done."""

    def __init__(self, work):
        super().__init__()
        self._work = work

    @property
    def is_waiting(self):
        return "_work" in vars(self)

    def done(self):
        return super().done() and (self.exception() or True)

    def exception(self):
        if work := vars(self).pop("_work", None):
            try:
                self.set_result(work())
            except BaseException as error:
                self.set_exception(error)
        return super().exception()

    def result(self):
        self.exception()
        return super().result()


class SlowExecutor(Executor):
    """A refit is done at once, and a commit as late as it can be."""

    def __init__(self, rng):
        self._rng, self.last_write = rng, None

    def submit(self, function, *args):
        if function is not estimate:
            future = self.last_write = LateFuture(lambda: function(*args))
            future.denials = self._rng.choice([0, 1, 3, 9])
            return future
        future = SlowFuture()
        future.denials = self._rng.choice([0, 0, 1, 3])
        future.set_result(function(*args))
        return future


class Member:
    """One worker process, and its view of the consumer group. A frozen one hears of rebalances late."""

    def __init__(self, world):
        self.world, self.frozen = world, False
        self.heard = self.offered = None
        self.deaf_for, self.positions = 0, {}
        self.publisher = RedisPublisher(world.database, world.redis, 1000)
        store = Faulty(SqlStore(world.database), world, [Killed, StoreError])
        pool = Pool(SlowExecutor(world.rng), 1)
        self.worker = Worker(f"worker-{id(self)}", store, self, self, world.policy, lambda: world.now, pool)

    def assignment(self):
        self.deaf_for -= 1
        if self.deaf_for < 0:
            self.heard = self.offered
            if self not in self.world.group:
                self.world.join(self)
        return self.heard

    def seek(self, offsets):
        self.positions = {name: offset or 0 for name, offset in offsets.items()}

    def poll(self, timeout):
        world, deliveries = self.world, []
        for name, start in self.positions.items() if world.broker_up else ():
            stop = min(world.end(name), start + world.rng.choice(world.poll_sizes))
            if stop > start:
                log, self.positions[name] = world.logs[name], stop
                columns = (log[column][start:stop].copy() for column in ("symbol", "ts", "price"))
                tags = {key: log[key][start:stop] for key in ("ids", "flags") if key in log}
                deliveries.append(Delivery(name, TickBatch(world.symbols, *columns, **tags), stop))
        return deliveries

    def ends(self):
        world = self.world
        return Ends(world.now, {name: world.end(name) for name in world.logs}) if world.broker_up else None

    def refresh_ends(self):
        pass

    def commit(self, offsets):
        self.world.committed.update(offsets)

    def rejoin(self):
        self.deaf_for, self.heard = 0, None
        self.world.join(self)

    def wake(self):
        pass

    def show(self, lives, epochs):
        self.publisher.show(lives, epochs)


class World:
    """`logs` holds each partition's records, with the wall time at which each arrives."""

    def __init__(self, database, redis_url, policy, symbols, logs, now, rng):
        self.database, self.redis, self.policy = database, RedisConnection(redis_url), policy
        self.symbols, self.logs, self.now, self.rng = symbols, logs, now, rng
        self.members, self.group, self.committed = [], [], {}
        self.generation, self.failure_rate, self.broker_up = 0, 0.0, True
        self.poll_sizes = [10**6]
        self.redis.client.evalsha = Faulty(self.redis.client.evalsha, self, [Killed, RangeRiskError])

    def end(self, partition):
        return bisect_right(self.logs[partition]["arrival"], self.now)

    def maybe_fail(self, errors):
        if self.rng.random() < self.failure_rate:
            raise self.rng.choice(errors)("injected")

    def start(self):
        self.members.append(Member(self))
        self.join(self.members[-1])
        return self.members[-1]

    def join(self, member):
        self.rebalance([other for other in self.group if other is not member] + [member])

    def evict(self, member):
        self.rebalance([other for other in self.group if other is not member])

    def remove(self, member):
        self.members.remove(member)
        self.evict(member)

    def rebalance(self, group):
        self.group, self.generation = group, self.generation + 1
        order = self.rng.sample(list(self.logs), len(self.logs))
        for place, member in enumerate(group):
            member.offered = Assignment(self.generation, tuple(sorted(order[place :: len(group)])), "id")

    def act(self, member, action):
        try:
            action()
        except Killed:
            self.remove(member)

    def publish(self, member):
        try:
            self.act(member, member.publisher.flush)
        except RangeRiskError as error:
            assert str(error) == "injected"

    def settle(self, step):
        """With no more faults, run until all that has arrived is read, closed and published."""
        self.failure_rate, self.broker_up, self.poll_sizes = 0.0, True, [10**6]
        members, calm = self.members or [self.start()], 0
        for _ in range(200):
            self.now += step
            for member in members:
                member.frozen = False
                member.worker.step()
            held = [p for member in members for p in member.worker.health.partitions.values()]
            due = any(state.due for member in members for state in member.worker.health.states.values())
            calm = (
                calm + 1 if len(held) == len(self.logs) and not due and all(p.lag == 0 for p in held) else 0
            )
            if calm == 7:
                for member in members:
                    member.publisher.flush()
                return
        raise AssertionError("the workers never caught up")


def partition_logs(ticks, symbols, partition_of):
    logs = {}
    for number, own in ticks.sort_values("arrival", kind="stable").groupby(partition_of):
        logs[f"ticks:{number}"] = {
            "symbol": own["symbol"].map(symbols.index).to_numpy(np.int32),
            "price": own["price"].to_numpy(),
            **{name: own[name].dt.as_unit("ns").astype(int).to_numpy() for name in ("ts", "arrival")},
        }
        if "id" in own and own["id"].notna().any():
            ids, flags = (own[name].fillna(0).to_numpy() for name in ("id", "flags"))
            logs[f"ticks:{number}"] |= {"ids": ids.astype(np.int64), "flags": flags.astype(np.uint8)}
    return logs
