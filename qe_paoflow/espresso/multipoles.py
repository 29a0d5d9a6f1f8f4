"""Reading every multipole of the augmentation functions. Ŝ needs only L = 0, but the position operator needs all."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.tabulated import Tabulated
from qe_paoflow.espresso.upf import PseudoFile, open_pseudopotential
from qe_paoflow.espresso.upf_v1 import UpfV1, read_block, split_lines
from qe_paoflow.files.text import parse_logical, parse_numbers
from qe_paoflow.support.arrays import Real

AllowedL = dict[tuple[int, int], range]  # for each pair i ≤ j of projectors, the L that it has
Multipoles = Iterator[tuple[int, int, int, Real]]  # L, i, j and r² Q_ij^L(r) on the whole mesh


def read_multipoles(path: Path) -> Real:
    """Return r² Q_ij^L(r) of an ultrasoft or PAW file, as [L, projector, projector, point] on the projectors' mesh."""
    with open_pseudopotential(path) as file:
        projectors = file.read_projectors()
        l = [beta.l for beta in projectors]
        points = len(projectors[0].r)
        # L runs from |l_i - l_j| to l_i + l_j in steps of 2.
        allowed = {(i, j): range(abs(l[i] - l[j]), l[i] + l[j] + 1, 2) for j in range(len(l)) for i in range(j + 1)}
        if isinstance(file.dialect, Tabulated):
            multipoles = _read_older_format(file.dialect, allowed)
        elif isinstance(file.dialect, UpfV1):
            multipoles = _read_version_1(file, allowed)
        else:
            multipoles = _read_version_2(file, allowed)
        result = np.zeros((2 * max(l) + 1, len(l), len(l), points))
        for degree, i, j, values in multipoles:
            result[degree, i, j] = result[degree, j, i] = values[:points]
        return result


def _pseudise(r: Real, values: Real, degree: int, radii: Real, polynomials: Real) -> Real:
    """Return the augmentation function r² Q^L(r) for L = `degree`, from a file that has one function for all L.

    That function is `values`. Inside radii[L] it is replaced by r^(L+2) Σ_n polynomials[L, n] r^(2n), if there are
    polynomials.
    """
    if not polynomials.size:
        return values
    inside = r ** (degree + 2) * np.polyval(polynomials[degree, ::-1], r * r)
    return np.where(r < radii[degree], inside, values)


def _read_version_2(file: PseudoFile, allowed: AllowedL) -> Multipoles:
    """Yield (L, i, j, r² Q_ij^L(r)) from a UPF 2, for each pair of projectors i ≤ j and each of its `allowed` L.

    The file has either a tag for each L (q_with_l), or one for all L with polynomials for small r.
    """
    markup = file.markup
    count = file.dialect.header.projectors
    attributes = markup.find("PP_AUGMENTATION").attributes
    by_l = parse_logical(attributes["q_with_l"])
    polynomial_terms = 0 if by_l else int(attributes.get("nqf", "0"))
    radii = np.zeros(0)
    polynomials = np.zeros((count, count, 0, 0))
    if polynomial_terms:
        radii = parse_numbers(markup.find("PP_RINNER").content)
        polynomials = parse_numbers(markup.find("PP_QFCOEF").content).reshape(count, count, -1, polynomial_terms)
    tags = {tag.name: tag for tag in markup.tags}
    for (i, j), degrees in allowed.items():
        for degree in degrees:
            tag = tags[f"PP_QIJL.{i + 1}.{j + 1}.{degree}" if by_l else f"PP_QIJ.{i + 1}.{j + 1}"]
            if not parse_logical(tag.attributes.get("is_null", "F")):
                values = parse_numbers(tag.content, len(file.r))
                yield degree, i, j, _pseudise(file.r, values, degree, radii, polynomials[j, i])


def _read_version_1(file: PseudoFile, allowed: AllowedL) -> Multipoles:
    """Yield (L, i, j, r² Q_ij^L(r)) from a UPF 1, for each pair of projectors i ≤ j and each of its `allowed` L.

    The file has one function for each pair, and maybe a polynomial for each L that replaces it at small r.
    """
    text = file.markup.find("PP_QIJ").content
    polynomial_terms = int(text.split(None, 1)[0])
    radii = np.zeros(0)
    polynomials: list[Real] = [np.zeros(0)] * len(allowed)
    if polynomial_terms:
        radii = parse_numbers(file.markup.find("PP_RINNER").content)[1::2]  # each follows its index
        polynomials = [
            parse_numbers(tag.content).reshape(-1, polynomial_terms) for tag in file.markup.find_all("PP_QFCOEF")
        ]
    # Without those blocks, the line of nqf is followed for each pair by `i j l`, its integral and its function.
    lines = split_lines(re.sub(r"<(PP_RINNER|PP_QFCOEF)>.*?</\1>", "", text, flags=re.DOTALL))
    line = 1
    for pair in range(len(allowed)):
        i, j = sorted(int(word) - 1 for word in lines[line].split()[:2])
        values, line = read_block(lines, line + 2, len(file.r))
        for degree in allowed[i, j]:
            yield degree, i, j, _pseudise(file.r, values, degree, radii, polynomials[pair])


def _read_older_format(table: Tabulated, allowed: AllowedL) -> Multipoles:
    """Yield (L, i, j, r² Q_ij^L(r)) from a Vanderbilt or RRKJ3 file, for each pair i ≤ j and its `allowed` L."""
    for (i, j), degrees in allowed.items():
        radii, polynomials = table.pseudisation.get((i, j), (np.zeros(0), np.zeros(0)))
        for degree in degrees:
            yield degree, i, j, _pseudise(table.r, table.augmentation[i, j].values, degree, radii, polynomials)
