"""Fortran's edit descriptors for whole arrays. Each returns ASCII codes [value, column].

Where Fortran would print asterisks the column widens, and a value that needs a three-digit exponent becomes zero.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from qe_paoflow.support.arrays import Integer, Real, Text

SMALLEST = 1e-99


def literal(text: str) -> Text:
    return np.frombuffer(text.encode(), np.uint8)


def table(texts: Sequence[str], width: int = 0) -> Text:
    """ASCII texts, right-aligned in at least `width` columns."""
    width = max([width, *map(len, texts)])
    return literal("".join(text.rjust(width) for text in texts)).reshape(len(texts), width)


def joined(*parts: Text | str) -> Text:
    """Put parts [..., column] side by side, repeating each over the leading axes that it lacks."""
    arrays = [literal(part) if isinstance(part, str) else part for part in parts]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    result = np.empty((*shape, sum(array.shape[-1] for array in arrays)), np.uint8)
    column = 0
    for array in arrays:
        if width := array.shape[-1]:
            field(result, column, width)[...] = field(array, 0, width)
        column += width
    return result


def field(text: Text, start: int, width: int) -> Text:
    """Some columns of text [..., column] as single items [...], which NumPy copies much faster than bytes."""
    return text[..., start : start + width].view(np.uint32 if width == 4 else f"V{width}")[..., 0]


@cache
def quads() -> Integer:
    """The texts 0000 to 9999."""
    digits = np.arange(10000)[:, None] // np.array([1000, 100, 10, 1]) % 10
    return field((digits + ord("0")).astype(np.uint8), 0, 4)


@cache
def exponents() -> Integer:
    """The texts E-99 to E+99."""
    return field(table([f"E{power:+03d}" for power in range(-99, 100)]), 0, 4)


def put_digits(out: Text, stop: int, number: Integer, count: int) -> None:
    """Write `count` digits that end before column `stop`. Up to three columns before them are overwritten."""
    for end in range(stop, stop - count, -4):
        rest = number // 10000
        field(out, end - 4, 4)[...] = quads().take(number - 10000 * rest)
        number = rest


def distinct(keys: Integer) -> tuple[list[int], Integer]:
    """Numbers that include all the keys, and the place of each key among them."""
    low, high = int(keys.min(initial=0)), int(keys.max(initial=0))
    if high - low < max(keys.size, 16):
        return list(range(low, high + 1)), keys - low
    numbers, places = np.unique(keys, return_inverse=True)
    return numbers.tolist(), places.reshape(keys.shape)


def integers(values: Integer, width: int) -> Text:
    """Iw"""
    numbers, places = distinct(np.asarray(values))
    return table([str(n) for n in numbers], width).take(places, axis=0)


def assemble(heads: Text, keys: Integer, digits: Integer, count: int, tail: int) -> Text:
    """heads[keys], then `count` digits, then `tail` columns left to fill."""
    lead = heads.shape[1]
    spare = max(-count % 4 - lead, 0)
    out = np.empty((*keys.shape, spare + lead + count + tail), np.uint8)
    put_digits(out, spare + lead + count, digits, count)
    field(out, spare, lead)[...] = field(heads, 0, lead).take(keys)
    return out[..., spare:]


def fixed(values: Real, width: int, decimals: int) -> Text:
    """Fw.d"""
    scaled = np.rint(np.abs(values) * 10.0**decimals).astype(np.int64)
    whole = scaled // 10**decimals
    numbers, keys = distinct(np.where(values < 0, ~whole, whole))
    heads = table([f"{n}." if n >= 0 else f"-{~n}." for n in numbers], width - decimals)
    return assemble(heads, keys, scaled - whole * 10**decimals, decimals, 0)


@cache
def powers_of_ten() -> Real:
    return np.array([float(f"1e{power}") for power in range(-120, 121)])


def significand(values: Real, count: int) -> tuple[Integer, Integer]:
    """Digits and powers with |value| = d.ddd x 10^power, where digits has `count` places or is 0."""
    size = np.abs(values)
    zero = size < SMALLEST
    size = np.minimum(size + zero, 9e98)
    power = np.floor(np.log10(size)).astype(np.int64)
    digits = np.rint(size * powers_of_ten().take(119 + count - power)).astype(np.int64)
    if (carried := digits >= 10**count).any():
        digits[carried] //= 10
        power += carried
    digits *= ~zero
    return digits, power


def exponential(values: Real, width: int, decimals: int) -> Text:
    """Ew.d, such as -0.123E+01"""
    digits, power = significand(values, decimals)
    keys = (values <= -SMALLEST).view(np.uint8)
    out = assemble(table(["0.", "-0."], width - decimals - 4), keys, digits, decimals, 4)
    field(out, out.shape[-1] - 4, 4)[...] = exponents().take(99 + power + (digits > 0))
    return out


def scientific(values: Real) -> Text:
    """ES24.15, such as -1.234567890123456E+00. The last digit may be off by a few units."""
    digits, power = significand(values, 16)
    lead = digits // 10**15
    heads = table([f"{sign}{digit}." for sign in ("", "-") for digit in range(10)], 5)
    out = assemble(heads, lead + 10 * (values <= -SMALLEST), digits - lead * 10**15, 15, 4)
    field(out, 20, 4)[...] = exponents().take(99 + power)
    return out


def side_by_side(fields: Text) -> Text:
    """From [..., value, column] to [..., column]: the values of the last axis on one line."""
    return fields.reshape(*fields.shape[:-2], fields.shape[-2] * fields.shape[-1])


def wrapped(fields: Text, per_line: int) -> bytes:
    """Fields [value, column] on lines of `per_line`, the last one shorter if need be."""
    whole = len(fields) // per_line * per_line
    lines = joined(fields[:whole].reshape(-1, per_line * fields.shape[1]), "\n").tobytes()
    return lines + (fields[whole:].tobytes() + b"\n" if whole < len(fields) else b"")


def as_string(text: Text) -> str:
    return text.tobytes().decode()


def row(label: str, vector: object) -> str:
    return f"{label:<4}" + "".join(f"{x:18.10f}" for x in np.asarray(vector)) + "\n"
