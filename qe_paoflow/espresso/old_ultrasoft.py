"""The two formats of ultrasoft pseudopotentials from before UPF: Vanderbilt's (.van, .vdb) and .RRKJ3."""

import numpy as np

from qe_paoflow.espresso.tabulated import (
    NO_LABEL,
    Records,
    Tabulated,
    counted,
    logarithmic_mesh,
    padded,
    shell_to_density,
)
from qe_paoflow.espresso.upf_markup import Charge, Function
from qe_paoflow.orbitals.configuration import PERIODS
from qe_paoflow.support import limits

ULTRASOFT = 3  # the kind of pseudopotential, in both formats


def symbol(z: float) -> str:
    symbols = PERIODS.split()
    return symbols[counted(round(z) - 1, "as its atomic number less one", len(symbols) - 1)]


def read_vanderbilt(text: str) -> Tabulated:
    file = Records(text)
    version = tuple(file.integers(6)[:2])
    if not (6, 0) <= version < (8, 0):
        raise ValueError(f"it is of Vanderbilt's version {version[0]}, and only 6 and 7 hold orbitals")
    z, valence = Records(file.line()[20:]).reals(2)
    orbitals, mesh = file.integers(2)
    orbitals, mesh = counted(orbitals, "orbitals"), counted(mesh, "mesh points", limits.RADIAL_POINTS)
    states = [file.reals(2) for _ in range(orbitals)]  # the digits n l m, and the occupation
    kind, has_core = file.integers(2)
    channels, *_, terms = file.columns(5, 5, 9, 5, 5)
    multipoles, terms = 2 * counted(channels, "channels") - 1, counted(terms, "terms of Q")
    radii = file.reals(multipoles)
    file.line()  # relativistic or not
    file.reals(int(channels))  # the cutoff radii
    count, reach = file.integers(2)
    count, reach = counted(count, "projectors"), counted(reach, "points in a projector", mesh)

    projectors, couplings, charges, inner = [], np.zeros((count, count)), {}, {}
    for i in range(count):
        l = file.integers(1)[0]
        projectors.append(Function("", l, None, padded(file.reals(1 + reach)[1:], mesh), 0, reach))
        for j in range(i, count):
            # D⁰, the screened D, the integral of Q, r² Q(r), and then a polynomial for each multipole
            row = file.reals(3 + reach + terms * multipoles)
            couplings[i, j] = couplings[j, i] = row[0]
            inner[i, j] = radii, row[3 + reach :].reshape(multipoles, terms)
            charges[i, j] = Charge(padded(row[3:][:reach], mesh), radii[0] * bool(terms), inner[i, j][1][0])
    if version >= (7, 2):  # how the projectors were made
        file.reals(count)
        file.line()
    r_local = file.reals(1 + mesh)[1:]
    file.reals(int(has_core == 1 and version >= (7, 0)))
    core = file.reals(mesh) if has_core == 1 else np.zeros(mesh)
    _, valence_charge, r, steps = (file.reals(mesh) for _ in range(4))
    if version >= (7, 0) and file.integers(1) != [orbitals]:
        raise ValueError("it counts its orbitals in two ways")
    values = file.reals(orbitals * mesh).reshape(orbitals, mesh)
    chi = [Function(NO_LABEL, int(nlm) // 10 % 10, None, f, n) for (nlm, n), f in zip(states, values, strict=True)]
    local = np.interp(r, r[1:], r_local[1:] / r[1:])
    potentials = couplings, local, valence_charge, shell_to_density(core, r)
    charges = charges if kind == ULTRASOFT else {}
    return Tabulated(symbol(z), valence, r, steps, chi, projectors, *potentials, charges, inner)


def read_rrkj3(text: str) -> Tabulated:
    file = Records(text)
    file.line()  # the title
    kind, has_core = file.integers(1)[0], "T" in file.line()[5:].upper()
    file.line()  # the functional
    valence = float(file.columns(17)[0])
    start, _, z, step, points = file.columns(17, 17, 17, 17, 5)
    r, steps = logarithmic_mesh(start, step, z, points)
    orbitals, count = (counted(n, "radial functions") for n in file.integers(2))
    for _ in range(2):  # the cutoff radii
        file.reals(orbitals)
    states = [Records(file.line()[5:]).columns(3, 6) for _ in range(orbitals)]  # l and the occupation

    projectors, couplings, charges = [], np.zeros((count, count)), {}
    for j in range(count):
        reach = counted(file.integers(1)[0], "points in a projector", len(r))
        projectors.append(Function("", int(states[j][0]), None, padded(file.reals(reach), len(r)), 0, reach))
        for i in range(j + 1):
            couplings[i, j] = couplings[j, i] = file.reals(1)[0]
            if kind == ULTRASOFT:
                file.reals(1)  # the integral of Q
                charges[i, j] = Charge(file.reals(len(r)), 0.0, np.zeros(0))
    local, valence_charge = file.reals(1 + len(r))[1:], file.reals(len(r))
    core = shell_to_density(file.reals(len(r)), r) if has_core else np.zeros(len(r))
    values = file.reals(orbitals * len(r)).reshape(orbitals, len(r))
    # The format lists every reference state, bound or not. QE takes the empty ones for unbound.
    chi = [Function(NO_LABEL, int(l), None, f, n if n > 0 else -1.0) for (l, n), f in zip(states, values, strict=True)]
    return Tabulated(symbol(z), valence, r, steps, chi, projectors, couplings, local, valence_charge, core, charges)
