"""`inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import Calendar, Config, Json, Kafka, Topic
from rangerisk_connectors.cli.output import plain, print_json, print_table, say
from rangerisk_connectors.cli.read_options import TickFlags

if TYPE_CHECKING:
    from rangerisk_connectors.service.inspection import Inspection

_MOST_SYMBOLS = 20


@with_shared_flags
def inspect(
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE...]", help="Ticks: files, or folders.")
    ] = None,
    kafka: Kafka = None,
    topic: Topic = None,
    records: Annotated[
        int, Option(min=1, help="How many of each partition's newest records to read.")
    ] = 10_000,
    calendar: Calendar = None,
    config: Config = None,
    as_json: Json = False,
    *,
    reading: TickFlags,
) -> None:
    """Show how tick files or a topic would be read. Writes nothing, and joins no group."""
    from rangerisk_connectors.readers.discover import expand_paths
    from rangerisk_connectors.service.inspection import Inspection
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, kafka=kafka, topic=topic, calendar=calendar)
    if bool(files) == bool(kafka or topic or (not files and settings.kafka)):
        raise InputError("give either files, or --kafka HOST:PORT --topic TOPIC")
    found = Inspection(settings, reading.options(settings))
    for path in expand_paths(files or []):
        found.read_file(path)
    if not files:
        found.read_topic(records)
    if as_json:
        print_json(found.summary.rows())
    _show(found, as_json)
    if found.faults or not found.summary.ticks:
        raise InputError("\n".join(found.faults) or "no ticks could be read")


def _show(found: "Inspection", as_json: bool) -> None:
    from rangerisk_connectors.readers.ticks.tally import SKIP_REASONS

    tell = say if as_json else lambda line: print(plain(line))
    for title, fields in found.layouts.items():
        tell(f"layout: {title}")
        tell("  " + ", ".join(f"{name} = {place}" for name, place in fields.items()))
    for note in found.notes:
        tell(note)
    summary = found.summary
    if summary.ticks and not as_json:
        print()
        print_table(
            ["symbol", "time", "price"], ([s, ts, f"{p:.10g}"] for s, ts, p in summary.first_ticks), (0, 1)
        )
        rows = summary.rows()
        print()
        names = ("first", "high", "low", "last")
        cells = (
            [
                row.symbol,
                f"{row.ticks:,}",
                *(f"{getattr(row, n):.10g}" for n in names),
                row.first_ts,
                row.last_ts,
            ]
            for row in rows[:_MOST_SYMBOLS]
        )
        print_table(["symbol", "ticks", *names, "from", "to"], cells, (0, 6, 7))
        print(f"and {len(rows) - _MOST_SYMBOLS:,} more symbols\n" * (len(rows) > _MOST_SYMBOLS))
    for words, count in (("cancels", summary.cancels), ("repeats", summary.repeats)):
        if count:
            tell(f"{words}: {count:,}, which are left out of these figures")
    for reason, (count, sample) in found.skipped.items():
        tell(f"skipped {count:,}, {SKIP_REASONS[reason]}: {sample[:120]}")
    for reason, (count, reject) in found.rejected.items():
        tell(f"rejected {count:,}, {reason}: {reject.detail}")
        tell(f"  {reject.origin}: {reject.raw[:200]}")
    for line in found.advice():
        tell(line)
