"""Norm-conserving pseudopotentials that are not UPF: pw.x's first format, GTH parameters, and PSML."""

import re
from math import erf, gamma
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.espresso.tabulated import (
    NO_LABEL,
    Records,
    Tabulated,
    check_size,
    element_symbol,
    make_logarithmic_mesh,
)
from qe_paoflow.espresso.upf_markup import Function
from qe_paoflow.espresso.xml_fields import find_child
from qe_paoflow.files.text import parse_logical, parse_number, parse_numbers
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import simpson_weights
from qe_paoflow.orbitals.shells import block_diagonal
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real

SEMILOCAL_RADIUS = 10.0  # bohr: the projectors of a semilocal potential stop here
RYDBERGS_IN_HARTREE = 2.0
LAST_CHANNEL = -1000  # as the local channel of pw.x's first format
PSML_MESH = np.linspace(0, 20, 2001)  # bohr


def read_semilocal(text: str) -> Tabulated:
    """Return the pseudopotential in pw.x's first format: a potential for each l, as a table or as Gaussians."""
    file = Records(text)
    file.read_line()  # the functional
    words = re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", file.read_line())
    element = words[0].strip("'\" ")
    valence = parse_number(words[1])
    channels = check_size(int(words[2]) + 1, "channels")
    ion_terms = int(words[3])
    gaussians = int(words[4])
    has_core = parse_logical(words[5])
    l_local = channels - 1 if int(words[6]) == LAST_CHANNEL else int(words[6])
    from_bhs_tables = parse_logical(words[7]) and (ion_terms, gaussians) == (2, 3)

    is_analytic = ion_terms > 0 or gaussians > 0
    if is_analytic:
        ion = file.read_reals(4)  # two exponents, then their two weights
        rows = [file.read_reals(9) for _ in range(channels)]
        core_terms = file.read_reals(3) if has_core else np.zeros(3)
    z, start, step, points, orbital_count = file.read_reals(5)
    r, steps = make_logarithmic_mesh(start, step, z, points)

    if is_analytic:
        ionic = np.zeros(len(r))
        for term in range(ion_terms):
            ionic += ion[2 + term] * _smeared_ion_potential(valence, ion[term], r)
        potentials = [ionic + _sum_gaussians(row, gaussians, from_bhs_tables, r) for row in rows]
        potentials.append(ionic)  # the local one, if l_local passes the last channel
        # ρ_core = (a + b r²) exp(-α r²)
        core = (core_terms[0] + core_terms[1] * r**2) * np.exp(-core_terms[2] * r**2)
    else:
        potentials = []
        for _ in range(channels):
            file.read_line()  # a title
            potentials.append(file.read_reals(len(r)))
        core = file.read_reals(len(r)) if has_core else np.zeros(len(r))

    orbitals = []
    valence_charge = np.zeros(len(r))
    for _ in range(check_size(orbital_count, "orbitals")):
        file.read_line()  # a title
        l, occupation = file.read_reals(2)
        orbitals.append(Function(NO_LABEL, int(l), None, file.read_reals(len(r)), occupation))
        valence_charge += occupation * orbitals[-1].values ** 2

    local = potentials[l_local]
    differences = {l: potentials[l] - local for l in range(channels) if l != l_local}
    projectors, strengths = _make_separable(differences, orbitals, r, steps)
    return Tabulated(element, valence, r, steps, orbitals, projectors, strengths, local, valence_charge, core)


def _smeared_ion_potential(valence: float, exponent: float, r: Real) -> Real:
    """Return -Z erf(√α r) / r in Ry, the potential of a Gaussian ion of charge Z and exponent α."""
    return -RYDBERGS_IN_HARTREE * valence * np.array([erf(x) for x in np.sqrt(exponent) * r]) / r


def _sum_gaussians(row: Real, count: int, from_bhs_tables: bool, r: Real) -> Real:
    """Return Σ_i (a_i + a_(i+3) r²) exp(-α_i r²) in Ry, for the first `count` of up to three Gaussians.

    `row` has the three exponents α and six coefficients. These are the a, unless they are `from_bhs_tables` (of
    Bachelet, Hamann and Schlüter) and must be converted first.
    """
    exponents = row[:3]
    amplitudes = _convert_bhs_coefficients(exponents, row[3:]) if from_bhs_tables else row[3:]
    potential = np.zeros(len(r))
    for i in range(count):
        potential += (amplitudes[i] + amplitudes[i + 3] * r**2) * np.exp(-exponents[i] * r**2)
    return RYDBERGS_IN_HARTREE * potential


def _convert_bhs_coefficients(exponents: Real, coefficients: Real) -> Real:
    """Return the amplitudes of exp(-α_i r²) and r² exp(-α_i r²), i = 1 to 3.

    The tables of Bachelet, Hamann and Schlüter, Phys. Rev. B 26, 4199 (1982), give the coefficients of those six
    functions after they are made orthonormal one by one.
    """
    alpha = np.tile(exponents, 2)
    power = np.repeat([0, 1], 3)  # of r²
    # S_ij = ∫ r^(2 p_i + 2 p_j + 2) exp(-(α_i + α_j) r²) dr = Γ(n) / (2 (α_i + α_j)^n), with n = p_i + p_j + 3/2
    order = power[:, None] + power + 1.5
    overlap = np.vectorize(gamma)(order) / (2 * (alpha[:, None] + alpha) ** order)
    return -np.linalg.solve(np.linalg.cholesky(overlap).T, coefficients)


def _make_separable(
    differences: dict[int, Real], orbitals: list[Function], r: Real, steps: Real
) -> tuple[list[Function], Real]:
    """Return the projectors and D_ij of Kleinman and Bylander, from V_l - V_local of each nonlocal channel l."""
    reach = min(int(np.searchsorted(r, SEMILOCAL_RADIUS)) + 1, len(r))
    dr = simpson_weights(steps[:reach])
    projectors = []
    strengths = []
    for l, difference in differences.items():
        # β = (V_l - V_local) χ_l, and D = 1 / ⟨χ_l|β⟩
        chi = orbitals[l].values
        beta = difference * chi
        projectors.append(Function("", l, None, beta, reach=reach))
        strengths.append(1 / ((beta * chi)[:reach] @ dr))
    return projectors, np.diag(strengths)


def read_gth(text: str) -> Tabulated:
    """Return the pseudopotential of GTH parameters in ABINIT's format 10 or 12, on a mesh of ours.

    The formulas are equations 1 to 3 of Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998).
    """
    file = Records(text)
    file.read_line()  # the title
    z, valence = file.read_reals(2)
    format_code, _, l_max = file.read_integers(3)
    r, steps = make_logarithmic_mesh(start=-7.0, step=0.0125, z=1.0, count=881)  # from 0.001 to 55 bohr

    # V_local = -Z erf(r / √2 r_loc) / r + exp(-x²/2) Σ_n C_n x^(2n), with x = r / r_loc
    radius, coefficients = _read_gth_row(file)
    x_squared = (r / radius) ** 2
    short_range = np.exp(-x_squared / 2) * np.polyval(coefficients[::-1], x_squared)
    local = _smeared_ion_potential(valence, 0.5 / radius**2, r) + RYDBERGS_IN_HARTREE * short_range

    file.read_line()  # the number of channels
    projectors = []
    blocks = []
    for l in range(check_size(l_max + 1, "channels", 4)):
        radius, first_row = _read_gth_row(file)
        size = len(first_row)
        h = np.zeros((size, size))
        for i in range(size):
            h[i, i:] = h[i:, i] = file.read_reals(size - i) if i else first_row
            # r p_i(r) = √(2 / Γ(n)) r^(n - 1/2) exp(-r² / 2 r_l²) / r_l^n, with n = l + 2i + 3/2
            n = l + 2 * i + 1.5
            values = r ** (n - 0.5) * np.exp(-((r / radius) ** 2) / 2) * np.sqrt(2 / gamma(n)) / radius**n
            projectors.append(Function("", l, None, values))
        if l > 0:
            for _ in range(size):  # the spin-orbit terms, which pw.x does not use
                file.read_line()
        blocks.append(RYDBERGS_IN_HARTREE * h)

    core = np.zeros(len(r))
    if format_code == 12:  # a Gaussian that holds a share of the core's electrons
        width, share = file.read_reals(2)
        core = share * (z - valence) * np.exp(-((r / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width) ** 3
    return Tabulated(element_symbol(z), valence, r, steps, [], projectors, block_diagonal(blocks), local, None, core)


def _read_gth_row(file: Records) -> tuple[float, Real]:
    """Return the radius and the coefficients on a line that has a radius, a count, and that many numbers."""
    line = file.read_line()
    radius, count = parse_numbers(line, 2)
    return radius, parse_numbers(line, 2 + check_size(count, "terms in a row", 4))[2:]


def read_psml(root: Element) -> Tabulated:
    """Return the pseudopotential in a PSML document, after García et al., Comput. Phys. Commun. 227, 51 (2018).

    PSML is in Hartree, its densities are 4π ρ, and its projectors lack the factor r. Few files hold orbitals, and pw.x
    cuts those at 5 bohr, so the orbitals are left to be generated.
    """
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2]  # without its namespace
    r = PSML_MESH
    atom = find_child(root, "pseudo-atom-spec")
    valence = parse_number(
        atom.get("z-pseudo") or find_child(atom, "valence-configuration").attrib["total-valence-charge"]
    )
    projectors, strengths = _read_psml_projectors(root)
    coulomb_tail = -valence / np.maximum(r, r[1])
    core_density = np.zeros(len(r))
    for node in root.iterfind("pseudocore-charge"):
        core_density += _read_psml_function(root, node) / (4 * np.pi)
    return Tabulated(
        element=element_symbol(parse_number(atom.attrib["atomic-number"])),
        valence=valence,
        r=r,
        steps=np.full(len(r), r[1]),
        orbitals=[],
        projectors=projectors,
        strengths=strengths,
        local=RYDBERGS_IN_HARTREE * _read_psml_function(root, find_child(root, "local-potential"), beyond=coulomb_tail),
        valence_charge=r**2 * _read_psml_function(root, find_child(root, "valence-charge")),
        core_density=core_density,
        left_out_orbitals=root.find("pseudo-wave-functions") is not None,
    )


def _read_psml_projectors(root: Element) -> tuple[list[Function], Real]:
    """Return the projectors and D_ij in Ry, from the most relativistic set that a PSML document has."""
    sets = {node.get("set"): node for node in root.iterfind("nonlocal-projectors")}
    names = [name for name in ("lj", "scalar_relativistic", "non_relativistic", None) if name in sets]
    if not names:
        raise ValueError("<nonlocal-projectors> is missing")
    chosen = sets[names[0]]
    nodes = chosen.findall("proj")
    check_size(len(nodes), "projectors")
    projectors = []
    for node in nodes:
        j = parse_number(node.get("j", "0.5")) if names[0] == "lj" else None
        values = PSML_MESH * _read_psml_function(root, chosen, node)
        projectors.append(Function("", LETTERS.index(node.attrib["l"]), j, values))
    return projectors, RYDBERGS_IN_HARTREE * np.diag([parse_number(node.attrib["ekb"]) for node in nodes])


def _read_psml_function(*nested: Element, beyond: Real | float = 0.0) -> Real:
    """Return the radial function of the last of these nested elements on our mesh, and `beyond` where it has ended.

    Its own points are those of the innermost element that has a grid.
    """
    from scipy.interpolate import CubicSpline

    radial = find_child(nested[-1], "radfunc")
    grid_holder = next((node for node in (radial, *reversed(nested)) if node.find("grid") is not None), nested[0])
    values = parse_numbers(find_child(radial, "data").text or "")
    count = check_size(len(values), "points", limits.RADIAL_POINTS)
    points = parse_numbers(find_child(grid_holder, "grid/grid-data").text or "", count)
    return np.where(points[-1] >= PSML_MESH, CubicSpline(points, values)(PSML_MESH), beyond)
