"""The array formatter against Python's own formatting."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qe_paoflow.files.fortran import as_string, format_exponential, format_fixed, format_integers, format_scientific
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projwfc import listing

reals = st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8).map(np.array)


@given(reals, st.integers(3, 10))
def test_fixed(values, decimals):
    for value, text in zip(values, map(as_string, format_fixed(values, decimals + 5, decimals)), strict=True):
        assert len(text) >= decimals + 5 and len(text.split(".")[1]) == decimals
        assert float(text) == pytest.approx(value, abs=0.5001 * 10.0**-decimals, rel=1e-15)


@given(reals)
def test_exponential_and_scientific(values):
    for value, short, long in zip(values, format_exponential(values, 11, 3), format_scientific(values), strict=True):
        assert float(as_string(short)) == pytest.approx(value, rel=5.001e-3, abs=1e-99)
        assert float(as_string(long)) == pytest.approx(value, rel=2e-15, abs=1e-99)


def test_layouts_of_fortran():
    assert (
        as_string(format_exponential(np.array([-1.2345, 0, 0.9996, 1e-120]), 11, 3))
        == " -0.123E+01  0.000E+00  0.100E+01  0.000E+00"
    )
    assert as_string(format_fixed(np.array([-0.25, 12.0]), 8, 3)) == "  -0.250  12.000"
    assert as_string(format_fixed(np.array([-1234.5]), 8, 3)) == "-1234.500"
    assert as_string(format_integers(np.array([7, 12345]), 4)) == "    712345"


def test_no_asterisks_with_thousands_of_atoms_and_states(projections):
    found = projections("si_small")
    kinds = np.zeros(3000, int)
    text = listing.state_list(Basis(found.basis.shells, kinds), replace(found.run.structure, kinds=kinds))
    assert "state #12000: atom 3000 (Si ), wfc  2 (l=1 m= 3)" in text
    assert listing.format_expansions(np.eye(1, 12000, 11999)) == [b"     psi = 1.000*[#12000]"]
