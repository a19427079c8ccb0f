"""`replay` and `produce`: tick files into the engine, and into Kafka."""

import uuid
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import (
    Calendar,
    Config,
    Json,
    Kafka,
    ModelFlags,
    Redis,
    Store,
    Topic,
)
from rangerisk_connectors.cli.output import print_json, say
from rangerisk_connectors.cli.progress import Progress
from rangerisk_connectors.cli.read_options import TickFlags
from rangerisk_connectors.cli.refit import show_states
from rangerisk_connectors.cli.tables import say_some

_EXAMPLES = 5  # of each reason for not sending a row
TickFiles = Annotated[list[Path], Argument(metavar="FILE...", help="Ticks: files, or folders of them.")]


@with_shared_flags
def replay(
    files: TickFiles,
    calendar: Calendar = None,
    keep_open: Annotated[
        bool, Option("--keep-open", help="Leave the last sessions open for more ticks.")
    ] = False,
    again: Annotated[bool, Option("--again", help="Read files that have been replayed before.")] = False,
    store: Store = None,
    redis: Redis = None,
    config: Config = None,
    as_json: Json = False,
    *,
    choices: ModelFlags,
    reading: TickFlags,
) -> None:
    """Run tick files through the engine, with each night's refit."""
    from rangerisk_connectors.cli.tallies import FileTallies
    from rangerisk_connectors.readers.discover import expand_paths
    from rangerisk_connectors.readers.ticks.inputs import replay_inputs
    from rangerisk_connectors.service.runtime import Runtime
    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.queries import find_states

    settings = load_settings(config, store=store, redis=redis, **vars(choices))
    options = reading.options(settings)
    tag = uuid.uuid4().hex if again else calendar or settings.calendar or ""
    paths, progress, read, tallies = expand_paths(files), Progress(), 0, FileTallies(options)

    def on_batch(path: Path, ticks: int) -> None:
        nonlocal read
        read += ticks
        progress(f"{read:,} ticks, now in {path.name}")

    with Runtime(settings) as runtime:
        with progress, runtime.outputs:
            inputs = replay_inputs(paths, options, tag, on_batch, tallies.start, _say_sorted)
            report = runtime.replay(inputs, keep_open, calendar)
        tallies.say()
        say_some(
            [
                f"{name} has been replayed before, and is skipped (--again reads it)"
                for name in sorted(report.skipped)
            ]
        )
        if report.symbols:
            show_states(find_states(runtime.database, report.symbols), as_json)
        if report.counts["ticks"] or len(report.skipped) + len(report.unreadable) < len(paths):
            say_counts(report.counts)
        runtime.outputs.flush()
    off_calendar = [f"{symbol}: {cause}" for symbol, cause in sorted(report.off_calendar.items())]
    if len(off_calendar) > _EXAMPLES:
        off_calendar[_EXAMPLES:] = [f"and {len(off_calendar) - _EXAMPLES:,} more symbols"]
    if faults := [*report.unreadable.values(), *off_calendar]:
        raise InputError("\n".join(faults))


def _say_sorted(path: Path) -> None:
    say(f"{path} is not in order of time, so its ticks are sorted")


def say_counts(counts: Mapping[str, int]) -> None:
    ticks, accepted, closes = (counts.get(name, 0) for name in ("ticks", "accepted", "closes"))
    say(f"read {ticks:,} ticks: {accepted:,} went into bars, and {closes:,} sessions closed")
    for prefix, title, command in (("reject:", "not used", "rejects"), ("alert:", "alerts", "alerts")):
        own = [
            f"{name.removeprefix(prefix)} {n:,}"
            for name, n in sorted(counts.items())
            if name.startswith(prefix) and n
        ]
        if own:
            say(f"{title}: {', '.join(own)} (see `rangerisk {command}`)")


@with_shared_flags
def produce(
    files: TickFiles,
    kafka: Kafka = None,
    topic: Topic = None,
    partitions: Annotated[int, Option(min=1, help="Of the topic, if it has to be created.")] = 4,
    ticks_per_record: Annotated[int, Option(min=1, max=5000, help="At most, all of one symbol.")] = 500,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: TickFlags,
) -> None:
    """Send tick files to Kafka, keyed by symbol."""
    from contextlib import closing

    from rangerisk_connectors.cli.tallies import FileTallies
    from rangerisk_connectors.feeds.kafka.cluster import Cluster
    from rangerisk_connectors.feeds.kafka.sender import Sender, ensure_topic
    from rangerisk_connectors.readers.discover import expand_paths
    from rangerisk_connectors.readers.ticks.encoding import needs_exemption
    from rangerisk_connectors.readers.ticks.files import read_ticks
    from rangerisk_connectors.readers.ticks.inputs import in_time_order
    from rangerisk_connectors.readers.ticks.ordering import oldest_first
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, kafka=kafka, topic=topic)
    options = reading.options(settings)
    cluster, paths = Cluster(settings), in_time_order(expand_paths(files), options)
    ensure_topic(cluster, partitions)
    rejects, faults, tallies = Counter[str](), [], FileTallies(options)
    with (
        closing(Sender(cluster, ticks_per_record, needs_exemption(options))) as sender,
        Progress() as progress,
    ):
        for path in paths:
            try:
                for batch in oldest_first(
                    read_ticks(path, options, tally=tallies.start(path)), partial(_say_sorted, path)
                ):
                    sender.send(batch)
                    progress(f"sent {sender.ticks:,} ticks, now from {path.name}")
                    for reject in batch.rejects:
                        rejects[reject.reason] += 1
                        if rejects[reject.reason] <= _EXAMPLES:
                            say(f"{reject.origin}: not sent, {reject.detail}")
            except InputError as error:
                faults.append(str(error))
    tallies.say()
    if as_json:
        print_json(
            [{"topic": cluster.topic, "ticks": sender.ticks, "records": sender.records, "rejects": rejects}]
        )
    say(f"sent {sender.ticks:,} ticks in {sender.records:,} records to {cluster.topic}")
    if rejects:
        say("not sent: " + ", ".join(f"{reason} {count:,}" for reason, count in sorted(rejects.items())))
    if faults:
        raise InputError("\n".join(faults))
