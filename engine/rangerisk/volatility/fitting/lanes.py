"""Passes over a window that give the likelihood, score and curvature of a linear recursion.

The recursion is serial in time, so each vector lane carries a different start or a different window. No
lane reads another, so a row's result depends neither on its neighbours nor on the vectors' width. numba's
loop vectoriser cannot keep this many running sums in registers, so the passes are written as LLVM vectors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from rangerisk.arrays import Floats
from rangerisk.jit import kernel

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
SURVEY_STARTS = 8  # the lanes that share one window
SURVEY_WINDOWS = 2 if "+avx512f" in _FEATURES else 1
SURVEY_LANES, CLIMB_LANES = SURVEY_STARTS * SURVEY_WINDOWS, 4 * SURVEY_WINDOWS
# Rows of a pass's output. From SCORE come the score, then the upper triangle of Fisher's information by
# rows and, in a climbing pass, that of the observed information less Fisher's. All are of twice the
# log-likelihood, which is -(RATIO_SUM + ln MANTISSA + EXPONENT ln 2) and a constant.
RATIO_SUM, MANTISSA, EXPONENT, SCORE = range(4)

_INDEX = ir.IntType(64)
Reader = Callable[[int, Any], Any]  # a column's value on a day, for each lane


@dataclass(frozen=True)
class _Format:
    real: Any
    bits: int
    fraction_bits: int
    lanes: int
    block: int  # this many variances multiply without overflow


_SINGLE = _Format(ir.FloatType(), 32, 23, SURVEY_LANES, 4)
_DOUBLE = _Format(ir.DoubleType(), 64, 52, CLIMB_LANES, 16)


def _spread(builder: Any, scalar: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, lanes)(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


class _Vectors:
    """Emits arithmetic on vectors of one format."""

    def __init__(self, builder: Any, form: _Format) -> None:
        self.builder, self.form = builder, form
        self.reals = ir.VectorType(form.real, form.lanes)
        self.integers = ir.VectorType(ir.IntType(form.bits), form.lanes)
        kind, name = ir.FunctionType(self.reals, [self.reals] * 3), f"llvm.fmuladd.v{form.lanes}f{form.bits}"
        self._fused = cgutils.get_or_insert_function(builder.module, kind, name)

    def constant(self, value: float) -> Any:
        return self.reals([value] * self.form.lanes)

    def variable(self, value: float = 0.0) -> Any:
        return cgutils.alloca_once_value(self.builder, self.constant(value))

    def fma(self, left: Any, right: Any, plus: Any) -> Any:
        return self.builder.call(self._fused, [left, right, plus])

    def accumulate(self, variable: Any, left: Any, right: Any) -> None:
        self.builder.store(self.fma(left, right, self.builder.load(variable)), variable)

    def transposed(self, rows: list[Any]) -> list[Any]:
        """Of a square of vectors, by swapping ever larger blocks."""
        lanes, rows, span = self.form.lanes, list(rows), 1
        order = ir.VectorType(ir.IntType(32), lanes)
        while span < lanes:
            first = [lanes + n - span if n & span else n for n in range(lanes)]
            for n in (n for n in range(lanes) if not n & span):
                pair = rows[n], rows[n + span]
                rows[n] = self.builder.shuffle_vector(*pair, order(first))
                rows[n + span] = self.builder.shuffle_vector(*pair, order([at + span for at in first]))
            span *= 2
        return rows

    def row(self, array: Any, index: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(array.data, self.reals.as_pointer()), [index])

    def move_exponent(self, product: Any, exponent: Any) -> None:
        """Keep a running product in [1, 2), so that a whole sum of logarithms costs one logarithm."""
        builder, shift = self.builder, self.form.fraction_bits
        bias = 2 ** (self.form.bits - shift - 2) - 1

        def each(value: int) -> Any:
            return self.integers([value] * self.form.lanes)

        bits = builder.bitcast(builder.load(product), self.integers)
        power = builder.sub(builder.lshr(bits, each(shift)), each(bias))
        builder.store(builder.add(builder.load(exponent), power), exponent)
        fraction = builder.or_(builder.and_(bits, each(2**shift - 1)), each(bias << shift))
        builder.store(builder.bitcast(fraction, self.reals), product)


class _Pass:
    """Emits one pass. A survey holds beta still and shows a window to many lanes, in single precision."""

    def __init__(
        self, builder: Any, survey: bool, terms: int, columns: Any, rows: Any, point: Any, floor: Any
    ) -> None:
        self.builder, self.survey, self.terms = builder, survey, terms
        self.vectors = vectors = _Vectors(builder, _SINGLE if survey else _DOUBLE)
        width, self.days = (builder.extract_value(columns.shape, axis + (not survey)) for axis in (0, 1))
        self.shift, length = builder.sub(width, _INDEX(terms + 1)), builder.mul(self.days, width)
        self.windows = (
            [columns.data]
            if survey
            else [
                builder.gep(
                    columns.data, [builder.mul(builder.load(builder.gep(rows.data, [_INDEX(n)])), length)]
                )
                for n in range(CLIMB_LANES)
            ]
        )
        self.point = [builder.load(vectors.row(point, _INDEX(row)), align=4) for row in range(terms + 2)]
        self.floor = _spread(
            builder, builder.fptrunc(floor, _SINGLE.real) if survey else floor, vectors.form.lanes
        )

        size = terms + 1 if survey else terms + 2
        pairs = [(i, j) for i in range(size) for j in range(i, size)]
        self.variance, self.product, self.ratios = (vectors.variable(value) for value in (1.0, 1.0, 0.0))
        self.exponent = cgutils.alloca_once_value(builder, vectors.integers(None))
        self.slopes = [vectors.variable() for _ in range(size)]  # of the variance in each parameter
        self.bends = [] if survey else [vectors.variable() for _ in range(size)]  # of those slopes in beta
        self.score = [vectors.variable() for _ in range(size)]
        self.fisher = {pair: vectors.variable() for pair in pairs}
        self.excess = {} if survey else {pair: vectors.variable() for pair in pairs}

    def emit(self, out: Any) -> None:
        builder, vectors, block = self.builder, self.vectors, self.vectors.form.block
        whole = builder.sub(self.days, builder.urem(self.days, _INDEX(block)))
        with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(block)) as (first, _):
            if self.survey:
                with cgutils.for_range(builder, _INDEX(block)) as loop:
                    self._add(*self._day(self._read, builder.add(first, loop.index)))
            else:
                self._climb_block(self._read_block(first))
            vectors.move_exponent(self.product, self.exponent)
        with cgutils.for_range_slice(builder, whole, self.days, _INDEX(1)) as (day, _):
            self._add(*self._day(self._read, day))

        results = [builder.load(self.ratios), builder.load(self.product)]
        results.append(builder.sitofp(builder.load(self.exponent), vectors.reals))
        results += map(builder.load, (*self.score, *self.fisher.values(), *self.excess.values()))
        for row, result in enumerate(results):
            builder.store(result, vectors.row(out, _INDEX(row)), align=4)

    def _places(self, column: int, day: Any) -> list[Any]:
        stored = self.builder.add(self.shift, _INDEX(column)) if column else _INDEX(0)
        place = self.builder.add(self.builder.mul(self.days, stored), day)
        if self.survey:
            place = self.builder.mul(place, _INDEX(SURVEY_WINDOWS))
        return [self.builder.gep(window, [place]) for window in self.windows]

    def _read(self, column: int, day: Any) -> Any:
        builder, reals, places = self.builder, self.vectors.reals, self._places(column, day)
        if self.survey:  # the windows' values lie side by side, so one load spreads them over the lanes
            both = builder.load(
                builder.bitcast(places[0], ir.IntType(32 * SURVEY_WINDOWS).as_pointer()), align=4
            )
            return builder.bitcast(_spread(builder, both, SURVEY_STARTS), reals)
        values = reals(None)
        for lane, place in enumerate(places):
            values = builder.insert_element(values, builder.load(place), _INDEX(lane))
        return values

    def _read_block(self, first: Any) -> Reader:
        """Lay a block's days across the lanes. The reader counts days from the block's first."""
        builder, vectors, form = self.builder, self.vectors, self.vectors.form
        buffers = [cgutils.alloca_once(builder, vectors.reals, form.block) for _ in range(self.terms + 1)]

        def fill(column: int) -> None:
            for start in range(0, form.block, form.lanes):
                places = self._places(column, builder.add(first, _INDEX(start)))
                square = [
                    builder.load(builder.bitcast(at, vectors.reals.as_pointer()), align=8) for at in places
                ]
                for day, values in enumerate(vectors.transposed(square), start):
                    builder.store(values, builder.gep(buffers[column], [_INDEX(day)]))

        for term in range(self.terms):
            fill(1 + term)
        apart = builder.icmp_signed("==", self.shift, _INDEX(0))  # or the target is the first term
        with builder.if_then(apart):
            fill(0)
        buffers[0] = builder.select(apart, buffers[0], buffers[1])
        return lambda column, day: builder.load(builder.gep(buffers[column], [day]))

    def _climb_block(self, read: Reader) -> None:
        """The recursion, and then the sums: together they need more registers than there are."""
        builder, block = self.builder, self.vectors.form.block
        with cgutils.for_range(builder, _INDEX(block)) as loop:
            values = self._day(read, loop.index)
            buffers = [cgutils.alloca_once(builder, self.vectors.reals, block) for _ in values]
            for value, buffer in zip(values, buffers, strict=True):
                builder.store(value, builder.gep(buffer, [loop.index]))
        with cgutils.for_range(builder, _INDEX(block)) as loop:
            self._add(*(builder.load(builder.gep(buffer, [loop.index])) for buffer in buffers))

    def _day(self, read: Reader, day: Any) -> list[Any]:
        """Take in a day, and give what `_add` needs of it."""
        builder, vectors, load = self.builder, self.vectors, self.builder.load
        today = load(self.variance)
        inverse = builder.fdiv(vectors.constant(1.0), today)
        ratio = builder.fmul(read(0, day), inverse)
        builder.store(builder.fadd(load(self.ratios), ratio), self.ratios)
        builder.store(builder.fmul(load(self.product), today), self.product)
        surprise = builder.fsub(ratio, vectors.constant(1.0))
        values = [surprise, inverse, *(builder.fmul(load(slope), inverse) for slope in self.slopes)]
        values += map(load, self.bends)
        self._advance(today, [read(1 + term, day) for term in range(self.terms)])
        return values

    def _add(self, surprise: Any, inverse: Any, *derivatives: Any) -> None:
        builder, vectors = self.builder, self.vectors
        relative, bends = derivatives[: len(self.slopes)], derivatives[len(self.slopes) :]
        for total, slope in zip(self.score, relative, strict=True):
            vectors.accumulate(total, surprise, slope)
        for (i, j), total in self.fisher.items():
            vectors.accumulate(total, relative[i], relative[j])
        for (i, j), total in self.excess.items():
            vectors.accumulate(
                total, builder.fmul(builder.fadd(surprise, surprise), relative[i]), relative[j]
            )
            if j == self.terms + 1:  # only derivatives in beta have second derivatives
                vectors.accumulate(total, builder.fneg(builder.fmul(surprise, inverse)), bends[i])

    def _advance(self, today: Any, drivers: list[Any]) -> None:
        builder, vectors, load = self.builder, self.vectors, self.builder.load
        news, *alphas, beta = self.point
        for alpha, driver in zip(alphas, drivers, strict=True):
            news = vectors.fma(alpha, driver, news)
        tomorrow = vectors.fma(beta, today, news)

        sources = [vectors.constant(1.0), *drivers]
        if not self.survey:
            *slopes, in_beta = map(load, self.slopes)
            sources += [today, *slopes, builder.fadd(in_beta, in_beta)]
        variables = [*self.slopes, *self.bends]
        updated = [
            vectors.fma(beta, load(old), source) for old, source in zip(variables, sources, strict=True)
        ]
        if self.terms > 1:  # a single term is never negative, so it needs no floor
            above = builder.fcmp_ordered(">", tomorrow, self.floor)
            tomorrow = builder.select(above, tomorrow, self.floor)
            updated = [builder.select(above, value, vectors.constant(0.0)) for value in updated]
        for variable, value in zip((self.variance, *variables), (tomorrow, *updated), strict=True):
            builder.store(value, variable)


def _intrinsic_pass(survey: bool) -> Any:
    @intrinsic
    def likelihood_pass(_: Any, columns: Any, rows: Any, point: Any, lower: Any, floor: Any, out: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data, shown, at, sums = (
                context.make_array(signature.args[place])(context, builder, values[place])
                for place in (0, 1, 2, 5)
            )
            _Pass(builder, survey, len(lower) - (1 if survey else 2), data, shown, at, values[4]).emit(sums)
            return context.get_dummy_value()

        return types.void(columns, rows, point, lower, types.float64, out), emit

    return likelihood_pass


# Both take (columns, rows, point, lower, floor, out) in contiguous arrays, of float32 for a survey and
# float64 for a climb. A climb's `columns` is as for `fit_linear`, and `rows` says which window each lane
# sees. A survey's is (columns, days, SURVEY_WINDOWS), which its lanes see in turn, whatever `rows` says.
# `point` is (parameters, lanes) and `out` is (sums, lanes). `lower` is a tuple with an item for each free
# parameter, so that a pass is compiled for its number of terms.
survey_pass, climb_pass = _intrinsic_pass(survey=True), _intrinsic_pass(survey=False)


@kernel(inline="always")
def height_of(sums: Floats, lane: int) -> float:
    logs = math.log(np.float64(sums[MANTISSA, lane])) + math.log(2) * sums[EXPONENT, lane]
    return -(sums[RATIO_SUM, lane] + logs)


@kernel(inline="always")
def unpack_sums(
    sums: Floats, lane: int, size: int, observed: float, score: Floats, curvature: Floats
) -> None:
    """The score, and Fisher's information moved by the share `observed` towards the observed one."""
    place, pairs = SCORE + size, size * (size + 1) // 2
    for i in range(size):
        score[i] = sums[SCORE + i, lane]
        for j in range(i, size):
            excess = observed * sums[place + pairs, lane] if observed else 0.0
            curvature[i, j] = curvature[j, i] = sums[place, lane] + excess
            place += 1
