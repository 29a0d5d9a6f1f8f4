"""Names for array types. Shapes are given in brackets where an array is declared."""

from typing import Any

from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]  # may have a real dtype where the values are real, as in gamma-only runs
Integer = NDArray[Any]
Boolean = NDArray[Any]
Text = NDArray[Any]  # ASCII codes, uint8 [row, column]
