"""Chemical bonding: Hamilton and overlap populations, bond orders, charges and band centres.

`analysis.py` leads through the steps, and is the place to start reading:

    settings.py     checks the user's arguments
    zone.py         makes the run a sum over the Brillouin zone
    pairs.py        decides which pairs of atoms are bonds
    basis.py        projects on the orbitals, with and without the empty shells
    hamiltonian.py  defines the density matrix P and the Hamiltonian H
    matrices.py     gives their blocks between two atoms, using the symmetry of orbits.py
    indicators.py   makes COHP, COOP and COBI of those, with curves from broadening.py
    sites.py        makes the populations and band centres, with the weights of pdos.py
    reliability.py  warns of what the numbers leave out

The result is the `Bonding` of `results.py`. `kinds.py` groups its bonds, and `report.py`, `tables.py`, `chart.py` and
`lobster.py` present it.
"""
