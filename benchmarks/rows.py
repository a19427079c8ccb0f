"""A figure beside the bound that it must keep, and the table of them all that ends `make bench`."""

import json
import os
from pathlib import Path

from rich.console import Console
from rich.table import Table

LOG = "BENCHMARK_ROWS"  # a file, since some benchmarks run in a process of their own


def show_row(what, figure, target, met):
    print(f"{what}: {figure} (target {target}{'' if met else ', MISSED'})", flush=True)
    if LOG in os.environ:
        with open(os.environ[LOG], "a") as log:
            print(json.dumps([what, figure, target, "yes" if met else "MISSED"]), file=log)


def show_ratio(what, ratio, target, details):
    show_row(what, f"{ratio:,.{2 if ratio < 100 else 0}f} times", f"{target:g} times", ratio >= target)
    print(f"  {details}", flush=True)


def show_table():
    table = Table("work", "measured", "must reach", "reached")
    for line in Path(os.environ[LOG]).read_text().splitlines():
        table.add_row(*json.loads(line))
    Console(width=160, markup=False).print(table)
