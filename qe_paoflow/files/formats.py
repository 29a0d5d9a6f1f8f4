"""The names and newest versions of our HDF5 formats. A reader takes every version up to these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """The name that a file states, and the newest version of its layout."""

    name: str
    version: int


PROJECTIONS = Format("qe-paoflow projections", 2)
MODEL = Format("qe-paoflow model", 3)
