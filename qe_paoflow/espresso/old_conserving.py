"""Norm-conserving pseudopotentials that are not UPF: pw.x's first format, GTH parameters, and PSML."""

import re
from math import erf, gamma
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.espresso.old_ultrasoft import symbol
from qe_paoflow.espresso.tabulated import NO_LABEL, Records, Tabulated, counted, logarithmic_mesh
from qe_paoflow.espresso.upf_markup import Function
from qe_paoflow.espresso.xml_fields import child
from qe_paoflow.files.text import logical, number, numbers
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import simpson_weights
from qe_paoflow.orbitals.shells import block_diagonal
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real

SEMILOCAL_RADIUS = 10.0  # bohr: the projectors of a semilocal potential stop here
E2 = 2.0  # Rydberg in a Hartree


def smeared_ion(valence: float, exponent: float, r: Real) -> Real:
    """-Z erf(√α r) / r, in Rydberg."""
    return -E2 * valence * np.array([erf(x) for x in np.sqrt(exponent) * r]) / r


def bhs_amplitudes(exponents: Real, coefficients: Real) -> Real:
    """Of exp(-α_i r²) and r² exp(-α_i r²), from the tables' coefficients of those six made orthonormal in turn.

    Bachelet, Hamann and Schlüter, Phys. Rev. B 26, 4199 (1982).
    """
    alpha, power = np.tile(exponents, 2), np.repeat([0, 1], 3)
    order = power[:, None] + power + 1.5
    overlap = np.vectorize(gamma)(order) / (2 * (alpha[:, None] + alpha) ** order)
    return -np.linalg.solve(np.linalg.cholesky(overlap).T, coefficients)


def read_semilocal(text: str) -> Tabulated:
    """A potential for each l, as a table or as Gaussians, which pw.x makes separable with the file's orbitals."""
    file = Records(text)
    file.line()  # the functional
    words = re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", file.line())
    valence, has_core, tabled = number(words[1]), logical(words[5]), logical(words[7])
    channels, ions, gaussians, l_local = counted(int(words[2]) + 1, "channels"), *map(int, words[3:5]), int(words[6])
    l_local, analytic = channels - 1 if l_local == -1000 else l_local, ions > 0 or gaussians > 0
    if analytic:
        ion, rows, model_core = file.reals(4), [file.reals(9) for _ in range(channels)], file.reals(3 * has_core)
    z, start, step, points, orbitals = file.reals(5)
    r, steps = logarithmic_mesh(start, step, z, points)

    potentials, core = [], np.zeros(len(r))
    if analytic:
        ionic = sum(ion[2 + i] * smeared_ion(valence, ion[i], r) for i in range(ions)) + np.zeros(len(r))
        for row in rows:
            a = bhs_amplitudes(row[:3], row[3:]) if tabled and (ions, gaussians) == (2, 3) else row[3:]
            terms = [(a[i] + a[i + 3] * r**2) * np.exp(-row[i] * r**2) for i in range(gaussians)]
            potentials.append(ionic + E2 * sum(terms))
        potentials.append(ionic)  # the local one, if l_local passes the last channel
        core = (model_core[0] + model_core[1] * r**2) * np.exp(-model_core[2] * r**2) if has_core else core
    else:
        for _ in range(channels):
            file.line()
            potentials.append(file.reals(len(r)))
        core = file.reals(len(r)) if has_core else core
    chi = []
    for _ in range(counted(orbitals, "orbitals")):
        file.line()
        l, occupation = file.reals(2)
        chi.append(Function(NO_LABEL, int(l), None, file.reals(len(r)), occupation))

    # Kleinman and Bylander: β = (V_l - V_local) χ_l, and D = 1 / ⟨χ_l|β⟩.
    reach, local = min(int(np.searchsorted(r, SEMILOCAL_RADIUS)) + 1, len(r)), potentials[l_local]
    nonlocal_ = [l for l in range(channels) if l != l_local]
    beta = [Function("", l, None, (potentials[l] - local) * chi[l].values, 0, reach) for l in nonlocal_]
    couplings = np.diag([1 / ((f.values * chi[f.l].values)[:reach] @ simpson_weights(steps[:reach])) for f in beta])
    charge = sum((f.occupation * f.values**2 for f in chi), np.zeros(len(r)))
    return Tabulated(words[0].strip("'\" "), valence, r, steps, chi, beta, couplings, local, charge, core)


def read_gth(text: str) -> Tabulated:
    """ABINIT's formats 10 and 12. Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998), equations 1 to 3."""
    file = Records(text)
    file.line()  # the title
    z, valence = file.reals(2)
    kind, _, l_max = file.integers(3)
    r, steps = logarithmic_mesh(-7.0, 0.0125, 1.0, 881)

    def counted_row() -> tuple[float, Real]:
        """A radius, a count, and that many numbers."""
        line = file.line()
        radius, count = numbers(line, 2)
        return radius, numbers(line, 2 + counted(count, "terms in a row", 4))[2:]

    radius, c = counted_row()
    x2 = (r / radius) ** 2
    local = smeared_ion(valence, 0.5 / radius**2, r) + E2 * np.exp(-x2 / 2) * np.polyval(c[::-1], x2)
    file.line()  # the number of channels
    beta, blocks = [], []
    for l in range(counted(l_max + 1, "channels", 4)):
        radius, first = counted_row()
        h, size = np.zeros((len(first),) * 2), len(first)
        for i in range(size):
            h[i, i:] = h[i:, i] = file.reals(size - i) if i else first
            power = l + 2 * i + 1.5
            values = r ** (power - 0.5) * np.exp(-((r / radius) ** 2) / 2) * np.sqrt(2 / gamma(power)) / radius**power
            beta.append(Function("", l, None, values))
        for _ in range(size if l else 0):  # the spin-orbit terms, which pw.x does not use
            file.line()
        blocks.append(E2 * h)
    core = np.zeros(len(r))
    if kind == 12:
        width, share = file.reals(2)
        core = share * (z - valence) * np.exp(-((r / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width) ** 3
    return Tabulated(symbol(z), valence, r, steps, [], beta, block_diagonal(blocks), local, None, core)


def read_psml(root: Element) -> Tabulated:
    """García et al., Comput. Phys. Commun. 227, 51 (2018). In Hartree; densities are 4π ρ, and projectors lack the r.

    Few files hold orbitals, and pw.x cuts those at 5 bohr, so they are left to be generated.
    """
    from scipy.interpolate import CubicSpline

    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2]
    r = np.linspace(0, 20, 2001)

    def function(*nested: Element, beyond: Real | float = 0.0) -> Real:
        """The function of the last element, on the innermost grid, and `beyond` where it ends."""
        radial = child(nested[-1], "radfunc")
        holder = next((node for node in (radial, *nested[::-1]) if node.find("grid") is not None), root)
        values = numbers(child(radial, "data").text or "")
        points = numbers(
            child(holder, "grid/grid-data").text or "", counted(len(values), "points", limits.RADIAL_POINTS)
        )
        return np.where(r <= points[-1], CubicSpline(points, values)(r), beyond)

    atom = child(root, "pseudo-atom-spec")
    valence = number(atom.get("z-pseudo") or child(atom, "valence-configuration").attrib["total-valence-charge"])
    sets = {node.get("set"): node for node in root.iterfind("nonlocal-projectors")}
    chosen = next(
        (sets[name] for name in ("lj", "scalar_relativistic", "non_relativistic", None) if name in sets), None
    )
    if chosen is None:
        raise ValueError("<nonlocal-projectors> is missing")
    nodes = chosen.findall("proj")
    counted(len(nodes), "projectors")
    js = [number(node.get("j", "0.5")) if "lj" in sets else None for node in nodes]
    beta = [
        Function("", LETTERS.index(p.attrib["l"]), j, r * function(chosen, p)) for p, j in zip(nodes, js, strict=True)
    ]
    couplings = E2 * np.diag([number(node.attrib["ekb"]) for node in nodes])
    local = E2 * function(child(root, "local-potential"), beyond=-valence / np.maximum(r, r[1]))
    charge = r**2 * function(child(root, "valence-charge"))
    core = sum((function(node) / (4 * np.pi) for node in root.iterfind("pseudocore-charge")), np.zeros(len(r)))
    element, steps = symbol(number(atom.attrib["atomic-number"])), np.full(len(r), r[1])
    unused = root.find("pseudo-wave-functions") is not None
    return Tabulated(element, valence, r, steps, [], beta, couplings, local, charge, core, left_out_orbitals=unused)
