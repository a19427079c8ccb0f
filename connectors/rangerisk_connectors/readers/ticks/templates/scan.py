"""The kernel that reads records by their templates, and leaves any record that it is not sure of."""

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.jit import kernel
from rangerisk.market.ticks import NO_ID
from rangerisk_connectors.readers.ticks.ids import MIXER
from rangerisk_connectors.readers.ticks.lines import LONGEST_LIST
from rangerisk_connectors.readers.ticks.templates.values import (
    ASCII,
    byte_at,
    decimal,
    end_of_text,
    epoch,
    number_id,
    past_list,
    past_number,
    past_truth,
    text_id,
    text_time,
    value_kernel,
    word_at,
)
from rangerisk_connectors.readers.ticks.templates.values import UNSURE as UNSURE

# What comes after a step's fixed text. The low bits name the field that the value is for.
SYMBOL, EPOCH, PRICE, BID, ASK, SIZE, ID, VENUE = (1 << n for n in range(8))
FIELDS, LATE_FIELDS = 255, SYMBOL | EPOCH  # the second may come after the list of trades
TIME_TEXT, ID_TEXT, VENUE_TEXT = EPOCH + 256, ID + 256, VENUE + 256
NOTHING, ANY_TEXT, ANY_NUMBER, ANY_TRUTH, ANY_LIST, END_OF_TRADE, END_OF_MESSAGE = range(0, 7 * 512, 512)
FLAGGED = 256  # beside the fields that any tick had

LONGEST_FIXED, AGAIN = 16, -1
STEP = np.dtype(
    [
        *((name, "i8", 2) for name in ("words", "masks")),  # the fixed text
        *((name, "f8") for name in ("divisor", "factor")),
        *((name, "i4") for name in ("length", "value", "next", "other")),  # `other` is tried if this fails
        *((name, "i4") for name in ("fields", "flags")),  # of the trade or message that ends here
    ],
    align=True,
)
# The symbol is a span of the content.
SCANNED = np.dtype(
    [
        *((name, "f8") for name in ("price", "size")),
        *((name, "i8") for name in ("ts", "id", "symbol_at")),
        *((name, "i4") for name in ("symbol_length", "record", "flags")),
    ],
    align=True,
)

_BRACE, _SPACE, _NEWLINE, _RETURN = b"} \n\r"
_LONGEST_SYMBOL, _SHORTEST = 128, 8  # the second is of a record, so that the text holds a whole word


@kernel(_nrt=False)
def scan(
    text: Ints, starts: Ints, stops: Ints, longest: int, steps: Rows, firsts: Ints, ticks: Rows, sure: Bools
) -> tuple[int, int]:
    """Gives the number of ticks, and the fields that any had. `firsts` has each kind of message's step."""
    count = seen = usual = 0
    for record in range(len(starts)):
        at, stop, before = starts[record], stops[record], count
        while stop > at and byte_at(text, stop - 1) in (_SPACE, _NEWLINE, _RETURN):
            stop -= 1
        if (
            stop < at + _SHORTEST or stops[record] - at > longest or byte_at(text, stop - 1) | 32 != _BRACE
        ):  # or a ]
            at = UNSURE
        while UNSURE < at < stop:
            after, total, had = UNSURE, count, 0
            for _ in range(len(firsts)):
                after, total, had = _read_message(text, at, stop, steps, firsts[usual], ticks, count, record)
                if after != UNSURE:
                    break
                usual = usual + 1 if usual + 1 < len(firsts) else 0
            at, count, seen = after if after - at <= LONGEST_LIST else UNSURE, total, seen | had
            if UNSURE < at < stop:
                at += byte_at(text, at) == _RETURN
                at = at + 1 if byte_at(text, at) == _NEWLINE else UNSURE
        sure[record] = at != UNSURE
        if at == UNSURE:
            count = before
    return count, seen


@value_kernel
def _read_message(
    text: Ints, at: int, stop: int, steps: Rows, place: int, ticks: Rows, count: int, record: int
) -> tuple[int, int, int]:
    first, start, had = count, at, 0
    symbol_at = symbol_length = ts = id = venue = 0
    price = bid = ask = size = 0.0
    while place != UNSURE:
        step = steps[np.uint64(place)]
        value, after = step.value, start if step.length == AGAIN else at + step.length
        if after + (value < END_OF_TRADE) > stop or not _begins(text, at, step):
            place = step.other
            continue
        begun = after  # a template reads each field once, so a failed step spoils nothing that is kept
        if value & (PRICE | BID | ASK | SIZE):
            after, number = decimal(text, after)
            price, size = number if value == PRICE else price, number if value == SIZE else size
            bid, ask = number if value == BID else bid, number if value == ASK else ask
        elif value == ANY_NUMBER:
            after = past_number(text, after)
        elif value == SYMBOL:
            after = end_of_text(text, after, min(stop, after + _LONGEST_SYMBOL), 255)
            symbol_at, symbol_length = begun, after - begun
        elif value == EPOCH:
            after, ts = epoch(text, after)
        elif value == TIME_TEXT:
            after, ts = text_time(text, after)
        elif value & (ID | VENUE):
            after, own_id = number_id(text, after) if value <= VENUE else text_id(text, after, stop)
            id, venue = (own_id, venue) if value & ID else (id, own_id)
        elif value == ANY_TEXT:
            after = end_of_text(text, after, stop, ASCII)
        elif value == ANY_TRUTH:
            after = past_truth(text, after)
        elif value == ANY_LIST:
            after = past_list(text, after, stop)
        elif value == END_OF_TRADE:
            own = _price(step, price, bid, ask)
            if count == len(ticks) or not 0 < own < np.inf:
                break
            tick = ticks[np.uint64(count)]
            tick.symbol_at, tick.symbol_length, tick.ts, tick.price = symbol_at, symbol_length, ts, own
            tick.size, tick.record, tick.flags = size if step.fields & SIZE else np.nan, record, step.flags
            tick.id = id ^ (venue * MIXER if step.fields & VENUE else 0) if step.fields & ID else NO_ID
            count, had = count + 1, had | step.fields | FLAGGED * (step.flags != 0)
            if step.next == UNSURE:
                return after, count, had
        elif value == END_OF_MESSAGE:
            for index in range(first, count if step.fields else first):
                if step.fields & SYMBOL:
                    ticks[index].symbol_at, ticks[index].symbol_length = symbol_at, symbol_length
                if step.fields & EPOCH:
                    ticks[index].ts = ts
            return after, count, had
        if after == UNSURE or (step.length == AGAIN and after != at):
            place = step.other
            continue
        start, at, place = begun, after, step.next
    return UNSURE, first, 0


@value_kernel
def _begins(text: Ints, at: int, step: Rows) -> bool:
    """Whether the step's fixed text is there."""
    if word_at(text, at) & step.masks[0] != step.words[0]:
        return False
    return bool(step.length <= 8 or word_at(text, at + 8) & step.masks[1] == step.words[1])


@value_kernel
def _price(step: Rows, price: float, bid: float, ask: float) -> float:
    """0 for a quote that is crossed or has one side."""
    if step.fields & PRICE:
        return float((price if step.divisor == 1 else price / step.divisor) * step.factor)
    bid, ask = bid / step.divisor * step.factor, ask / step.divisor * step.factor
    return (bid + ask) / 2 if 0 < bid <= ask else 0.0
