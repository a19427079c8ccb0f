"""What a user can choose about a forecast. Light to import: settings and `--help` read it."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from rangerisk.errors import InputError

MIN_DAYS = 20  # the fewest days for any forecast
MAX_ORDER = 5
MAX_HORIZON = 250
MAX_WINDOW = 100_000

# These see the session only, so each also has a form that adds the squared opening jump.
SESSION_PROXIES = (
    "squared-return",
    "parkinson",
    "garman-klass",
    "garman-klass-precise",
    "rogers-satchell",
    "meilijson",
    "realized",
    "bipower",
)
PROXIES = (
    *SESSION_PROXIES,
    *(f"{name}-jump" for name in SESSION_PROXIES),
    "overnight",
    "yang-zhang",
    "external",
)
TAILS = ("evt", "evt-pooled", "empirical", "normal", "student-t", "skew-t")
OWN_TAIL = "auto"  # stands for the model's default
_DEFAULT_TAILS = {"argarch-har": "evt-pooled"}
MEANS = ("zero", "constant")
RETURNS = ("close-to-close", "open-to-close")
DISTRIBUTIONS = ("normal", "student-t", "ged")
MODELS_WITH_ORDERS = ("garch", "rgarch")
# Each stored symbol's spec is checked as it is read, and the abstract types alone are slow to check.
_WHOLE, _REAL = (int, Integral), (float, Real)


@dataclass(frozen=True)
class ModelSpec:
    """A model, its inputs, and the levels of risk wanted from it."""

    model: str = "rgarch"  # checked in `volatility.models`, which alone knows the names
    proxy: str | None = None  # the model's own default when None; models of returns alone take none
    tail: str = OWN_TAIL
    mean: str = "zero"
    returns: str = "close-to-close"
    distribution: str = "normal"
    p: int = 1
    q: int = 1
    window: int = 750
    confidences: tuple[float, ...] = (0.95, 0.975, 0.99)
    horizons: tuple[int, ...] = (1,)

    def __post_init__(self) -> None:
        if self.proxy is not None:
            check_choice("proxy", self.proxy, PROXIES)
        if self.tail == OWN_TAIL:
            object.__setattr__(self, "tail", _DEFAULT_TAILS.get(str(self.model), "evt"))
        check_choice("tail", self.tail, TAILS)
        check_choice("mean", self.mean, MEANS)
        check_choice("returns", self.returns, RETURNS)
        check_choice("distribution", self.distribution, DISTRIBUTIONS)
        check_count("p", self.p, 1, MAX_ORDER)
        check_count("q", self.q, 1, MAX_ORDER)
        if (self.p, self.q) != (1, 1) and self.model not in MODELS_WITH_ORDERS:
            raise InputError(f"only {' and '.join(MODELS_WITH_ORDERS)} take orders p and q, not {self.model}")
        check_count("window", self.window, MIN_DAYS, MAX_WINDOW)
        confidences, horizons = _listed("confidences", self.confidences), _listed("horizons", self.horizons)
        for confidence in confidences:
            if not isinstance(confidence, _REAL) or not 0.5 < float(confidence) <= 0.99999:
                raise InputError(
                    f"a confidence lies above 0.5 and up to 0.99999, such as 0.99, not {confidence!r}"
                )
        for horizon in horizons:
            check_count("a horizon", horizon, 1, MAX_HORIZON)
        object.__setattr__(self, "confidences", tuple(dict.fromkeys(map(float, confidences))))
        object.__setattr__(self, "horizons", tuple(dict.fromkeys(map(int, horizons))))


def check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"unknown {what} {value!r}: choose from {', '.join(choices)}")


def check_count(what: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, _WHOLE) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {value!r}")


def _listed(what: str, values: object) -> tuple[Any, ...]:
    listed = tuple(values) if isinstance(values, Iterable) and not isinstance(values, str) else ()
    if not listed:
        raise InputError(f"{what} must be a list of one or more numbers, not {values!r}")
    return listed
