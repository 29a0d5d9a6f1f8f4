"""Sizes far above real use. Past them we refuse at once, before anything is allocated."""

from qe_paoflow.support.errors import InputError

NAMELIST_BYTES = 2**20
UPF_BYTES = 2**28
XML_BYTES = 2**31
RADIAL_POINTS = 10**5
RADIAL_FUNCTIONS = 100
ANGULAR_MOMENTUM = 4
CUTOFF_RYDBERG = 10**4
PLANE_WAVES = 10**8
FFT_POINTS = 2**31
GRID_POINTS = 10**7
PATH_POINTS = 10**6
ENERGY_POINTS = 10**6
BOXES = 999
ARRAY_VALUES = 2**32  # in one table of results: a DOS, H(R), a dataset of a stored file


def require_at_most(count: float, limit: int, what: str, source: object, cure: str) -> None:
    """Refuse `count` of `what` when it passes `limit`."""
    if not count <= limit:
        count = min(count, 1e300)  # an integer from a damaged file may be too long for a float
        raise InputError(source, f"{count:.6g} {what} pass the limit of {limit}", cure)
