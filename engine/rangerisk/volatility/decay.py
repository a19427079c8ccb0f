"""The recursion x' = news + decay x. Each day waits for the one before, so rows are run four abreast."""

from rangerisk.arrays import Floats
from rangerisk.jit import kernel

ABREAST = 4


@kernel(_nrt=False)
def accumulate(paths: Floats, decays: Floats) -> None:
    """Up to ABREAST rows hold their first value, then each day's news. They are left holding their paths."""
    last = len(paths) - 1  # with fewer rows, the last is run more than once, to the same effect
    second, third = min(1, last), min(2, last)
    one, two, three, four = paths[0], paths[second], paths[third], paths[last]
    p, q, r, s = decays[0], decays[second], decays[third], decays[last]
    a, b, c, d = one[0], two[0], three[0], four[0]
    for before in range(len(one) - 1):
        t = before + 1
        a, b, c, d = one[t] + p * a, two[t] + q * b, three[t] + r * c, four[t] + s * d
        one[t], two[t], three[t], four[t] = a, b, c, d
