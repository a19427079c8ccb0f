"""Log densities with zero mean and unit variance, for standardized returns."""

import math

from rangerisk.jit import kernel

NORMAL, STUDENT, GED = range(3)
DENSITIES = {"normal": NORMAL, "student-t": STUDENT, "ged": GED}
# A search moves the inverse of the shape, in which the likelihood is far closer to a parabola.
# For each density: where it starts, its least and its most.
INVERSE_SHAPES = {
    NORMAL: (1.0, 1.0, 1.0),
    STUDENT: (1 / 7, 1 / 500, 1 / 2.1),
    GED: (1 / 1.4, 1 / 20, 1 / 0.7),
}

Constants = tuple[float, float, float]


@kernel()
def density_constants(density: int, shape: float, skew: float) -> Constants:
    """The log of the normalising factor, then the stretch and shift that standardize the variable."""
    if density == STUDENT:  # Hansen's (1994) skewed form, which is the plain one when the skew is zero
        factor = math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2) - 0.5 * math.log(math.pi * (shape - 2))
        shift = 4 * skew * math.exp(factor) * (shape - 2) / (shape - 1)
        stretch = math.sqrt(1 + 3 * skew * skew - shift * shift)
        return factor + math.log(stretch), stretch, shift
    if density == GED:
        stretch = math.exp(0.5 * (math.lgamma(3 / shape) - math.lgamma(1 / shape)))
        return math.log(shape * stretch / 2) - math.lgamma(1 / shape), stretch, 0.0
    return -0.5 * math.log(2 * math.pi), 1.0, 0.0


@kernel(inline="always")
def log_density(z: float, density: int, shape: float, skew: float, constants: Constants) -> float:
    factor, stretch, shift = constants
    x = z * stretch + shift
    if density == STUDENT:
        x /= 1 + skew * (1 - 2 * (x < 0))
        return factor - (shape + 1) / 2 * math.log(1 + x * x / (shape - 2))
    if density == GED:
        return factor - abs(x) ** shape
    return factor - 0.5 * x * x
