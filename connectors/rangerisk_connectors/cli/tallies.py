"""Tells the person at the terminal how their tick files were read."""

from collections import Counter
from pathlib import Path

from rangerisk_connectors.cli.output import say
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.tally import Tally


class FileTallies:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.by_path: dict[Path, Tally] = {}

    def start(self, path: Path) -> Tally:
        self.by_path[path] = Tally(self._options)
        return self.by_path[path]

    def skipped(self) -> Counter[str]:
        return sum((tally.skipped for tally in self.by_path.values()), Counter())

    def say_notes(self) -> None:
        """One line for each note, however many files share it."""
        paths: dict[str, list[Path]] = {}
        for path, tally in self.by_path.items():
            for note in tally.notes:
                paths.setdefault(note, []).append(path)
        for note, (first, *others) in paths.items():
            say(f"{first}{f' and {len(others):,} more' if others else ''}: {note}")

    def say(self) -> None:
        self.say_notes()
        if skipped := self.skipped():
            say("skipped: " + ", ".join(f"{reason} {count:,}" for reason, count in sorted(skipped.items())))
