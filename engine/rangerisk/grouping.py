"""Items in groups, for work that is done a batch at a time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import groupby
from typing import TypeVar

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = defaultdict(list)
    for shared, run in groupby(items, key):  # some keys are slow to hash
        groups[shared] += run
    return groups
