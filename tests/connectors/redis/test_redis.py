"""Redis as a projection of the store: its scripts' guards, and filling it again."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from rangerisk.alerts.var_breach import breach_alert
from rangerisk.errors import RangeRiskError
from rangerisk.worker.ports import LiveUpdate
from rangerisk_connectors.redis.connection import RedisConnection
from rangerisk_connectors.redis.publisher import RedisPublisher, pack_entries
from rangerisk_connectors.store import journal, tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import Entry
from rangerisk_connectors.store.sql_store import SqlStore
from support.cli import cli
from support.servers import LOOPBACK, RedisServer, wait_for
from support.servers.endpoint import Endpoint
from support.trial import SYMBOLS, check_redis, held, session, stream


@pytest.fixture
def redis(redis_server):
    return redis_server.client


@pytest.fixture
def store(market, tmp_path):
    """Five sessions closed and one open."""
    return shutil.copy(market.replayed(True), tmp_path / "risk.db")


@pytest.fixture
def database(store):
    with Database(str(store)) as database:
        yield database


@pytest.fixture
def publisher(database, redis_server):
    return RedisPublisher(database, RedisConnection(redis_server.url), 1000)


@pytest.fixture
def apply(redis_server):
    """Runs the publishing script on one entry."""
    script = RedisConnection(redis_server.url).script("publish")

    def run(kind, value, cursor=""):
        entry = Entry(0, kind, "A", json.dumps(value).encode())
        return script(["cursor", "withdrawn"], [cursor, "", 100, pack_entries([entry])])

    return run


def live(epoch, ticks, day=5, closed=False, symbol="NEW", owner="ticks:0"):
    data = {"symbol": symbol, "session": session(day), "ticks": ticks, "closed": closed}
    return {symbol: LiveUpdate(owner, epoch, json.dumps(data).encode())}, {owner: epoch}


def show(publisher, *args, **options):
    publisher.show(*live(*args, **options))
    publisher.flush()


@pytest.mark.parametrize(("kind", "key"), [("var", "var"), ("latest", "var"), ("book", "book")])
def test_a_record_is_never_replaced_by_an_older_one(apply, redis, kind, key):
    steps = [
        ((2, 9), True),
        ((2, 10), True),
        ((2, 9), False),
        ((1, 99), False),
        ((3, 1), True),
        ((2, 11), False),
    ]
    for (day, revision), replaces in steps:
        record = {"symbol": '"session":"9999","revision":999', "session": session(day), "revision": revision}
        assert apply(kind, record) == 1
        assert (held(redis, key, "A") == record) == replaces
    assert redis.xlen("rangerisk:feed") == (len(steps) if kind == "var" else 0)


def test_the_state_of_the_feed_does_not_go_back_a_session(apply, redis):
    for day, final in ((2, 1), (2, 6), (1, 3)):
        apply("session", {"session": session(day), "final": final})
    assert held(redis, "session", "A") == {"session": session(2), "final": 6}


def test_a_publisher_whose_cursor_has_moved_writes_nothing(apply, redis):
    redis.set("cursor", "7:abc")
    assert apply("var", {"session": session(1), "revision": 1}, cursor="6:def") == 0
    assert redis.keys() == ["cursor"] and redis.get("cursor") == "7:abc"


def test_live_records_only_move_forward(publisher, redis):
    steps = [
        ((9, 5, False), True),
        ((10, 5, False), True),
        ((9, 5, False), False),
        ((10, 5, True), True),
        ((10, 5, False), False),
        ((999, 4, True), False),
        ((1, 6, False), True),
    ]
    for (ticks, day, closed), replaces in steps:
        show(publisher, 1, ticks, day, closed)
        found = held(redis, "live", "NEW")
        assert (
            (found["ticks"], found["session"], found["closed"]) == (ticks, session(day), closed)
        ) == replaces


def test_an_earlier_owner_cannot_write_live_records(publisher, database, redis):
    old, new = (SqlStore(database).claim(["ticks:0"], worker, 0)["ticks:0"] for worker in ("old", "new"))
    show(publisher, old, 10)
    publisher.show({}, {"ticks:0": new})  # the new owner has had no tick yet
    publisher.flush()
    show(publisher, old, 20)
    assert held(redis, "live", "NEW")["ticks"] == 10
    show(publisher, new, 15)
    assert held(redis, "live", "NEW")["ticks"] == 15


def test_the_owner_in_a_store_restored_from_a_backup_can(publisher, database, redis):
    epoch = SqlStore(database).claim(["ticks:0"], "restored", 0)["ticks:0"]
    show(publisher, epoch + 1000, 10)
    show(publisher, epoch, 20)
    assert held(redis, "live", "NEW")["ticks"] == 20


def test_an_emptied_redis_is_filled_again(publisher, store, redis):
    def contents():
        return {key: redis.get(key) for key in redis.scan_iter(_type="string")}

    show(publisher, 1, 10)  # which no checkpoint has
    check_redis(redis, store)
    before = contents()
    assert {f"rangerisk:live:{symbol}" for symbol in [*SYMBOLS, "NEW"]} <= before.keys()
    redis.flushall()
    redis.script_flush()
    for _ in range(2):
        publisher.show({}, {"ticks:0": 1})
        publisher.flush()
    assert contents() == before
    check_redis(redis, store)


def test_publishers_that_race_send_everything_once(database, redis_server, store):
    publishers = [RedisPublisher(database, RedisConnection(redis_server.url), 1000) for _ in range(4)]
    with ThreadPoolExecutor(len(publishers)) as threads:
        list(threads.map(RedisPublisher.flush, publishers))
    check_redis(redis_server.client, store)


def test_a_redis_out_of_memory_says_so_and_then_catches_up(publisher, store, redis):
    redis.config_set("maxmemory", 1)
    with pytest.raises(RangeRiskError, match="cannot publish to Redis.*maxmemory"):
        show(publisher, 1, 10)
    redis.config_set("maxmemory", 0)
    publisher.flush()
    check_redis(redis, store)
    assert held(redis, "live", "NEW")["ticks"] == 10


def test_a_retired_symbol_is_withdrawn_and_stays_so(publisher, store, redis, redis_server):
    keys = "rangerisk:var:ASH", "rangerisk:live:ASH"
    show(publisher, 1, 9999, symbol="ASH")
    assert redis.exists(*keys) == 2
    cli("retire", "ASH", "--store", store, "--redis", redis_server.url)
    assert redis.exists(*keys) == 0
    for _ in range(2):
        show(publisher, 1, 10_000, symbol="ASH")  # from a worker that has not heard yet
        assert redis.exists(*keys) == 0
        assert held(redis, "session", "24/7")["symbols"] == len(SYMBOLS) - 1
        redis.flushall()
    cli("retire", "ASH", "--undo", "--store", store, "--redis", redis_server.url)
    show(publisher, 1, 10_001, symbol="ASH")
    assert redis.exists(*keys) == 2


def test_streams_are_capped_and_keep_the_newest(database, store, redis_server, redis):
    redis.config_set("stream-node-max-entries", 2)  # Redis trims whole nodes
    RedisPublisher(database, RedisConnection(redis_server.url), 1000).flush()
    whole = {name: stream(redis, name) for name in ("feed", "alerts")}
    redis.flushall()
    RedisPublisher(database, RedisConnection(redis_server.url), 4).flush()
    for name, entries in whole.items():
        kept = stream(redis, name)
        assert 4 <= len(kept) <= 5 < len(entries)
        assert kept == entries[-len(kept) :]
    for record in cli("var", "--store", store, "--json").rows:
        assert held(redis, "var", record["symbol"]) == record


def test_the_script_caps_a_growing_stream(apply, redis):
    redis.config_set("stream-node-max-entries", 2)
    for revision in range(110):
        apply("var", {"session": session(0), "revision": revision})
    assert [record["revision"] for record in stream(redis, "feed")] == list(range(10, 110))


@pytest.mark.parametrize("key", ["feed", "alerts", "var:{symbol}", "session:24/7", "withdrawn:{store}"])
def test_a_key_of_the_wrong_type_is_named_and_doubles_nothing(publisher, database, store, redis, key):
    key = "rangerisk:" + key.format(symbol=SYMBOLS[-1], store=database.store_id)
    redis.set(f"rangerisk:cursor:{database.store_id}", "0:")
    redis.rpush(key, "another program's")
    for _ in range(2):
        with pytest.raises(RangeRiskError, match=f"the key {key} holds a list, not a .*: delete it$"):
            publisher.flush()
        assert redis.dbsize() == 2
    redis.delete(key)
    publisher.flush()
    check_redis(redis, store)


def test_a_live_key_of_the_wrong_type_is_named(publisher, redis):
    redis.rpush("rangerisk:live:NEW", "another program's")
    with pytest.raises(RangeRiskError, match="the key rangerisk:live:NEW holds a list"):
        show(publisher, 1, 10)


def test_the_publisher_finds_the_new_primary_after_a_failover(database, store, redis_server):
    old = redis_server
    old.client.config_set("repl-diskless-sync-delay", 0)
    with RedisServer("--replicaof", LOOPBACK, old.port) as new, Endpoint(old) as endpoint:
        publisher = RedisPublisher(database, RedisConnection(f"{LOOPBACK}:{endpoint.port}"), 1000)
        show(publisher, 1, 10)
        wait_for(lambda: held(new.client, "live", "NEW"), "the copy")
        new.client.replicaof("NO", "ONE")
        old.client.replicaof(LOOPBACK, new.port)
        publisher.show({}, {"ticks:0": 2})
        for _ in range(2):  # until the address moves, no try may pass for a success
            with pytest.raises(RangeRiskError, match="it is a read-only replica$"):
                publisher.flush()
        endpoint.target = new
        show(publisher, 2, 20)
        assert held(new.client, "live", "NEW")["ticks"] == 20
        check_redis(new.client, store)


def test_any_text_in_a_key_or_a_record_arrives_whole(publisher, database, redis):
    names = ["two\nlines", "var 1 1 ", " 日本 é", "%b"]
    records = [{"book": name, "session": session(1), "revision": 1} for name in names]
    publisher.flush()
    with database.writing() as (connection, _):
        rows = [journal.entry("book", record["book"], session(1), 1, record) for record in records]
        connection.execute(tables.journal.insert(), rows)
    publisher.flush()
    assert [held(redis, "book", name) for name in names] == records


def test_entries_of_one_key_are_applied_in_order(redis_server, redis):
    def entry(kind, revision):
        return Entry(0, kind, "A", json.dumps({"session": session(1), "revision": revision}).encode())

    script = RedisConnection(redis_server.url).script("publish")
    for entries, revision in (
        ([entry("var", 3), entry("var", 2)], 3),
        ([entry("withdrawal", 0), entry("var", 1)], 1),
    ):
        assert script(["cursor", "withdrawn"], ["", "", 100, pack_entries(entries)]) == 1
        assert held(redis, "var", "A")["revision"] == revision
    assert not redis.exists("withdrawn")


def test_an_alert_does_not_wait_behind_all_the_live_records(publisher, database, redis, monkeypatch):
    def send_and_raise_an_alert(owner, pairs):
        alerts.append(redis.xlen("rangerisk:alerts"))
        send(owner, pairs)
        SqlStore(database).add_alerts([breach_alert(pairs[0][0], 1, 1, 1.0, 2.0, 0.99)], [])
        publisher.note_commit()

    alerts, send = [], publisher._lives._send
    monkeypatch.setattr("rangerisk_connectors.redis.lives._AT_ONCE", 1)
    monkeypatch.setattr(publisher._lives, "_send", send_and_raise_an_alert)
    for symbol in "XYZ":
        publisher.show(*live(1, 10, symbol=symbol))
    publisher.flush()
    assert [count - alerts[0] for count in alerts] == [0, 1, 2]


def test_a_cancel_moves_a_live_record_forward(apply, redis):
    for ticks, cancelled, expected in ((10, 0, 10), (9, 1, 9), (10, 0, 9)):
        apply("live", {"session": session(1), "ticks": ticks, "closed": False, "cancelled": cancelled})
        assert held(redis, "live", "A")["ticks"] == expected
