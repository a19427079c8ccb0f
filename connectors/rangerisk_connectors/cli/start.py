"""Where the `rangerisk` process starts: what must be set before the libraries load."""

import atexit
import codecs
import gc
import io
import os
import sys

_ALLOCATIONS_A_COLLECTION = 100_000


def start() -> None:
    # The matrices are tiny and the fitter has its own threads. Idle BLAS threads only burn CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # At the default of 700, collections would walk the libraries' objects again and again as they load.
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    atexit.register(gc.freeze)
    _allow_any_text()

    from rangerisk_connectors.cli.main import main

    main()


def _allow_any_text() -> None:
    """Cron and containers often have an ASCII locale, which means that nobody chose one."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if codecs.lookup(stream.encoding).name == "ascii" else stream.encoding
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
