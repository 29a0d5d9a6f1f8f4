"""The two formats of ultrasoft pseudopotentials from before UPF: Vanderbilt's (.van, .vdb) and .RRKJ3."""

from typing import NamedTuple

import numpy as np

from qe_paoflow.espresso.tabulated import (
    NO_LABEL,
    Records,
    Tabulated,
    check_size,
    element_symbol,
    make_logarithmic_mesh,
)
from qe_paoflow.espresso.upf_markup import Charge, Function
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real

ULTRASOFT = 3  # the code of that kind of pseudopotential, in both formats


class _NonlocalPart(NamedTuple):
    """The projectors, and what belongs to each pair of them. The fields are those of Tabulated."""

    projectors: list[Function]
    strengths: Real
    augmentation: dict[tuple[int, int], Charge]
    pseudisation: dict[tuple[int, int], tuple[Real, Real]]


def read_vanderbilt(text: str) -> Tabulated:
    """Return the pseudopotential in a file of Vanderbilt's program, of version 6 or 7."""
    file = Records(text)
    version = tuple(file.read_integers(6)[:2])
    if not (6, 0) <= version < (8, 0):
        raise ValueError(f"it is of Vanderbilt's version {version[0]}, and only 6 and 7 hold orbitals")
    z, valence = Records(file.read_line()[20:]).read_reals(2)  # after a title of 20 characters
    orbital_count, mesh = file.read_integers(2)
    check_size(orbital_count, "orbitals")
    check_size(mesh, "mesh points", limits.RADIAL_POINTS)
    states = [file.read_reals(2) for _ in range(orbital_count)]  # the digits n l m, and the occupation
    kind, core_flag = file.read_integers(2)
    part = _read_vanderbilt_projectors(file, mesh)
    if version >= (7, 2):  # how the projectors were made
        file.read_reals(len(part.projectors))
        file.read_line()

    r_times_local = file.read_reals(1 + mesh)[1:]  # after its cutoff radius
    core_charge = np.zeros(mesh)
    if core_flag == 1:
        if version >= (7, 0):
            file.read_reals(1)  # the radius of the core correction
        core_charge = file.read_reals(mesh)
    file.read_reals(mesh)  # the screened local potential
    valence_charge = file.read_reals(mesh)
    r = file.read_reals(mesh)
    steps = file.read_reals(mesh)

    if version >= (7, 0) and file.read_integers(1) != [orbital_count]:
        raise ValueError("it counts its orbitals in two ways")
    values = file.read_reals(orbital_count * mesh).reshape(orbital_count, mesh)
    orbitals = []
    for (nlm, occupation), chi in zip(states, values, strict=True):
        l = int(nlm) // 10 % 10  # the middle digit, as in 310 for 3p
        orbitals.append(Function(NO_LABEL, l, None, chi, occupation))
    return Tabulated(
        element=element_symbol(z),
        valence=valence,
        r=r,
        steps=steps,
        orbitals=orbitals,
        projectors=part.projectors,
        strengths=part.strengths,
        local=np.interp(r, r[1:], r_times_local[1:] / r[1:]),  # the mesh starts at r = 0
        valence_charge=valence_charge,
        core_density=_to_density(core_charge, r),
        augmentation=part.augmentation if kind == ULTRASOFT else {},
        pseudisation=part.pseudisation,
    )


def _read_vanderbilt_projectors(file: Records, mesh: int) -> _NonlocalPart:
    """Read the part of a Vanderbilt file that has the projectors, D_ij and Q_ij."""
    sizes = file.read_columns(5, 5, 9, 5, 5)  # the widths of the line's five fields
    channels = check_size(sizes[0], "channels")
    polynomial_terms = check_size(sizes[-1], "terms of Q")
    multipoles = 2 * channels - 1
    inner_radii = file.read_reals(multipoles)
    file.read_line()  # relativistic or not
    file.read_reals(channels)  # the cutoff radii
    count, reach = file.read_integers(2)  # the number of projectors, and the mesh points that each covers
    check_size(count, "projectors")
    check_size(reach, "points in a projector", mesh)

    part = _NonlocalPart([], np.zeros((count, count)), {}, {})
    for i in range(count):
        l = file.read_integers(1)[0]
        beta = file.read_reals(1 + reach)[1:]  # after its reference energy
        part.projectors.append(Function("", l, None, _pad(beta, mesh), reach=reach))
        for j in range(i, count):
            # D_ij, the screened D_ij, the integral of Q, r² Q(r), and then a polynomial for each multipole
            row = file.read_reals(3 + reach + polynomial_terms * multipoles)
            polynomials = row[3 + reach :].reshape(multipoles, polynomial_terms)
            inner_radius = inner_radii[0] if polynomial_terms else 0.0
            part.strengths[i, j] = part.strengths[j, i] = row[0]
            part.augmentation[i, j] = Charge(_pad(row[3 : 3 + reach], mesh), inner_radius, polynomials[0])
            part.pseudisation[i, j] = (inner_radii, polynomials)
    return part


def read_rrkj3(text: str) -> Tabulated:
    """Return the pseudopotential in an .RRKJ3 file of ld1.x."""
    file = Records(text)
    file.read_line()  # the title
    kind = file.read_integers(1)[0]
    has_core = "T" in file.read_line()[5:].upper()
    file.read_line()  # the functional
    valence = float(file.read_columns(17)[0])
    start, _, z, step, points = file.read_columns(17, 17, 17, 17, 5)
    r, steps = make_logarithmic_mesh(start, step, z, points)
    mesh = len(r)
    orbital_count, count = (check_size(size, "radial functions") for size in file.read_integers(2))
    file.read_reals(orbital_count)  # the norm-conserving cutoff radii
    file.read_reals(orbital_count)  # the ultrasoft ones
    states = [Records(file.read_line()[5:]).read_columns(3, 6) for _ in range(orbital_count)]  # l and the occupation

    projectors = []
    strengths = np.zeros((count, count))
    charges = {}
    for j in range(count):
        reach = check_size(file.read_integers(1)[0], "points in a projector", mesh)
        l = int(states[j][0])
        projectors.append(Function("", l, None, _pad(file.read_reals(reach), mesh), reach=reach))
        for i in range(j + 1):
            strengths[i, j] = strengths[j, i] = file.read_reals(1)[0]
            if kind == ULTRASOFT:
                file.read_reals(1)  # the integral of Q
                charges[i, j] = Charge(file.read_reals(mesh), 0.0, np.zeros(0))
    local = file.read_reals(1 + mesh)[1:]  # after its cutoff radius
    valence_charge = file.read_reals(mesh)
    core = _to_density(file.read_reals(mesh), r) if has_core else np.zeros(mesh)

    values = file.read_reals(orbital_count * mesh).reshape(orbital_count, mesh)
    orbitals = []
    for (l, occupation), chi in zip(states, values, strict=True):
        # The format lists every reference state, bound or not. QE takes the empty ones for unbound.
        orbitals.append(Function(NO_LABEL, int(l), None, chi, occupation if occupation > 0 else -1.0))
    element = element_symbol(z)
    return Tabulated(element, valence, r, steps, orbitals, projectors, strengths, local, valence_charge, core, charges)


def _pad(values: Real, count: int) -> Real:
    """Return the values followed by zeros, `count` in all."""
    return np.concatenate([values, np.zeros(count - len(values))])


def _to_density(charge: Real, r: Real) -> Real:
    """Return ρ from 4π r² ρ, with 0 at r = 0."""
    return np.divide(charge, 4 * np.pi * r**2, out=np.zeros(len(r)), where=r > 0)
