"""Numbers as Fortran's edit descriptors print them, for whole arrays at once.

A job's files hold millions of numbers, and Python's own formatting would take most of its time. So text is here an
array of ASCII codes [..., column], with one row of columns for each value. Where Fortran would print asterisks the
field widens, and a value that needs a three-digit exponent becomes zero.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from qe_paoflow.support.arrays import Integer, Real, Text

SMALLEST = 1e-99
LARGEST = 9e98


def format_integers(values: Integer, width: int) -> Text:
    """Return integers in the format Iw."""
    numbers, places = _list_distinct(np.asarray(values))
    return _align_right([str(number) for number in numbers], width).take(places, axis=0)


def format_fixed(values: Real, width: int, decimals: int) -> Text:
    """Return numbers in the format Fw.d, such as -12.340."""
    scaled = np.rint(np.abs(values) * 10.0**decimals).astype(np.int64)
    whole = scaled // 10**decimals
    # The part up to the point is looked up. A negative value has the key -1 - whole, so that -0. has a key of its own.
    keys, places = _list_distinct(np.where(values < 0, -1 - whole, whole))
    heads = _align_right([f"{key}." if key >= 0 else f"-{-1 - key}." for key in keys], width - decimals)
    return _join_head_and_digits(heads, places, scaled - whole * 10**decimals, decimals, spare_columns=0)


def format_exponential(values: Real, width: int, decimals: int) -> Text:
    """Return numbers in the format Ew.d, such as -0.123E+01."""
    digits, power = _split_into_digits(values, decimals)
    is_negative = (values <= -SMALLEST).view(np.uint8)
    heads = _align_right(["0.", "-0."], width - decimals - 4)
    text = _join_head_and_digits(heads, is_negative, digits, decimals, spare_columns=4)
    # d.dd x 10^p is 0.ddd x 10^(p+1), but zero keeps the power 0.
    view_columns(text, text.shape[-1] - 4, 4)[...] = _tabulate_exponents().take(99 + power + (digits > 0))
    return text


def format_scientific(values: Real) -> Text:
    """Return numbers in the format ES24.15, such as -1.234567890123456E+00. The last digit may be a few units off."""
    digits, power = _split_into_digits(values, 16)
    first_digit = digits // 10**15
    heads = _align_right([f"{sign}{digit}." for sign in ("", "-") for digit in range(10)], 5)
    places = first_digit + 10 * (values <= -SMALLEST)
    text = _join_head_and_digits(heads, places, digits - first_digit * 10**15, 15, spare_columns=4)
    view_columns(text, 20, 4)[...] = _tabulate_exponents().take(99 + power)
    return text


def join_fields(*parts: Text | str) -> Text:
    """Return texts [..., column] side by side. Each is repeated over the leading axes that it lacks."""
    arrays = [_encode(part) if isinstance(part, str) else part for part in parts]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    result = np.empty((*shape, sum(array.shape[-1] for array in arrays)), np.uint8)
    column = 0
    for array in arrays:
        width = array.shape[-1]
        if width:
            view_columns(result, column, width)[...] = view_columns(array, 0, width)
        column += width
    return result


def side_by_side(fields: Text) -> Text:
    """Return fields [..., value, column] as [..., column], with the values of the last axis on one line."""
    return fields.reshape(*fields.shape[:-2], fields.shape[-2] * fields.shape[-1])


def wrap_fields(fields: Text, per_line: int) -> bytes:
    """Return fields [value, column] on lines of `per_line` values. The last line may be shorter."""
    on_full_lines = len(fields) // per_line * per_line
    text = join_fields(fields[:on_full_lines].reshape(-1, per_line * fields.shape[1]), "\n").tobytes()
    if on_full_lines < len(fields):
        text += fields[on_full_lines:].tobytes() + b"\n"
    return text


def as_string(text: Text) -> str:
    """Return ASCII codes as one Python string."""
    return text.tobytes().decode()


def format_row(label: str, vector: object) -> str:
    """Return one line with a label in four columns, and then a vector's components in F18.10."""
    return f"{label:<4}" + "".join(f"{x:18.10f}" for x in np.asarray(vector)) + "\n"


def view_columns(text: Text, start: int, width: int) -> Text:
    """Return a view of some columns of text [..., column] as single items [...], which NumPy copies far faster."""
    return text[..., start : start + width].view(np.uint32 if width == 4 else f"V{width}")[..., 0]


def _encode(text: str) -> Text:
    """Return a string as its codes [column]."""
    return np.frombuffer(text.encode(), np.uint8)


def _align_right(texts: Sequence[str], width: int = 0) -> Text:
    """Return ASCII strings as [string, column], aligned to the right in `width` columns, or more if one needs them."""
    width = max([width, *map(len, texts)])
    return _encode("".join(text.rjust(width) for text in texts)).reshape(len(texts), width)


def _list_distinct(keys: Integer) -> tuple[list[int], Integer]:
    """Return a short list of numbers that includes all the keys, and the place of each key in it."""
    low = int(keys.min(initial=0))
    high = int(keys.max(initial=0))
    if high - low < max(keys.size, 16):  # the whole range is short, and needs no sorting
        return list(range(low, high + 1)), keys - low
    numbers, places = np.unique(keys, return_inverse=True)
    return numbers.tolist(), places.reshape(keys.shape)


def _split_into_digits(values: Real, count: int) -> tuple[Integer, Integer]:
    """Return the first `count` digits of each |value| as an integer, and the power p with |value| = d.ddd x 10^p."""
    size = np.abs(values)
    is_zero = size < SMALLEST
    size = np.minimum(size + is_zero, LARGEST)  # a zero becomes 1, whose power is 0
    power = np.floor(np.log10(size)).astype(np.int64)
    digits = np.rint(size * _tabulate_powers_of_ten().take(120 + count - 1 - power)).astype(np.int64)
    rounded_up = digits >= 10**count  # as 9.9996 is to 10.000
    if rounded_up.any():
        digits[rounded_up] //= 10
        power += rounded_up
    digits *= ~is_zero
    return digits, power


def _join_head_and_digits(heads: Text, places: Integer, digits: Integer, count: int, spare_columns: int) -> Text:
    """Return for each value the text heads[place], then its `count` digits, then columns left to fill."""
    head_width = heads.shape[1]
    # The digits are written four at a time from the right, and so may spill over up to three columns on their left.
    margin = max(-count % 4 - head_width, 0)
    end_of_digits = margin + head_width + count
    text = np.empty((*places.shape, end_of_digits + spare_columns), np.uint8)
    for end in range(end_of_digits, end_of_digits - count, -4):
        higher_digits = digits // 10000
        view_columns(text, end - 4, 4)[...] = _tabulate_four_digits().take(digits - 10000 * higher_digits)
        digits = higher_digits
    view_columns(text, margin, head_width)[...] = view_columns(heads, 0, head_width).take(places)
    return text[..., margin:]


@cache
def _tabulate_four_digits() -> Integer:
    """Return the texts 0000 to 9999, each as one item of four bytes."""
    digits = np.arange(10000)[:, None] // np.array([1000, 100, 10, 1]) % 10
    return view_columns((digits + ord("0")).astype(np.uint8), 0, 4)


@cache
def _tabulate_exponents() -> Integer:
    """Return the texts E-99 to E+99, each as one item of four bytes."""
    return view_columns(_align_right([f"E{power:+03d}" for power in range(-99, 100)]), 0, 4)


@cache
def _tabulate_powers_of_ten() -> Real:
    """Return 10^-120 to 10^120, each correctly rounded."""
    return np.array([float(f"1e{power}") for power in range(-120, 121)])
