"""The names and newest versions of our HDF5 formats. A reader takes every version up to these."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    name: str
    version: int


PROJECTIONS = Format("qe-paoflow projections", 2)
MODEL = Format("qe-paoflow model", 3)
