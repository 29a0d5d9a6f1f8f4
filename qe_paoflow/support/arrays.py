"""Names for array types, and a vector as text. Shapes are given in brackets where an array is declared."""

from typing import Any

from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]  # may have a real dtype where the values are real, as in gamma-only runs
Integer = NDArray[Any]
Boolean = NDArray[Any]
Text = NDArray[Any]  # ASCII codes, uint8 [row, column]


def describe_vector(vector: Real) -> str:
    """Return a vector as text, such as (1, -1, 0), with at most three decimals."""
    rounded = vector.round(3) + 0.0  # adding 0 turns -0 into 0
    return "(" + ", ".join(f"{x:g}" for x in rounded) + ")"
