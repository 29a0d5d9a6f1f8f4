"""Every multipole of the augmentation functions of a UPF. Ŝ needs only L = 0, and the position operator all."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.tabulated import Tabulated
from qe_paoflow.espresso.upf import Upf, opened
from qe_paoflow.espresso.upf_v1 import UpfV1, lines_of, take
from qe_paoflow.files.text import logical, numbers
from qe_paoflow.support.arrays import Real

Wanted = dict[tuple[int, int], range]  # for each pair i ≤ j of projectors, its L
Found = Iterator[tuple[int, int, int, Real]]  # L, i, j and r² Q on the whole mesh


def read_multipoles(path: Path) -> Real:
    """[L, projector, projector, point], r² Q_ij^L(r) on the projectors' mesh, for an ultrasoft or PAW file."""
    with opened(path) as upf:
        projectors = upf.projectors()
        l, points = [beta.l for beta in projectors], len(projectors[0].r)
        wanted = {(i, j): range(abs(l[i] - l[j]), l[i] + l[j] + 1, 2) for j in range(len(l)) for i in range(j + 1)}
        result = np.zeros((2 * max(l) + 1, len(l), len(l), points))
        reader = {UpfV1: of_version_1, Tabulated: of_older_format}.get(type(upf.dialect), of_version_2)
        for degree, i, j, values in reader(upf, wanted):
            result[degree, i, j] = result[degree, j, i] = values[:points]
        return result


def softened(r: Real, values: Real, degree: int, radii: Real, polynomials: Real) -> Real:
    """Vanderbilt's files have one function for all L. Inside radii[L] it gives way to r^L Σ_n c[L, n] r^2n."""
    if not polynomials.size:
        return values
    return np.where(r < radii[degree], r ** (degree + 2) * np.polyval(polynomials[degree, ::-1], r * r), values)


def of_version_2(upf: Upf, wanted: Wanted) -> Found:
    markup, count = upf.markup, upf.dialect.header.projectors
    given, tags = markup.one("PP_AUGMENTATION").attributes, {tag.name: tag for tag in markup.tags}
    by_degree = logical(given["q_with_l"])
    radii, polynomials = np.zeros(0), np.zeros((count, count, 0, 0))
    if not by_degree and (terms := int(given.get("nqf", "0"))):
        radii = numbers(markup.one("PP_RINNER").content)
        polynomials = numbers(markup.one("PP_QFCOEF").content).reshape(count, count, -1, terms)
    for (i, j), degrees in wanted.items():
        for degree in degrees:
            tag = tags[f"PP_QIJL.{i + 1}.{j + 1}.{degree}" if by_degree else f"PP_QIJ.{i + 1}.{j + 1}"]
            if not logical(tag.attributes.get("is_null", "F")):
                yield degree, i, j, softened(upf.r, numbers(tag.content, len(upf.r)), degree, radii, polynomials[j, i])


def of_version_1(upf: Upf, wanted: Wanted) -> Found:
    text = upf.markup.one("PP_QIJ").content
    terms = int(text.split(None, 1)[0])
    radii = numbers(upf.markup.one("PP_RINNER").content)[1::2] if terms else np.zeros(0)
    series = [numbers(tag.content).reshape(-1, terms) for tag in upf.markup.every("PP_QFCOEF")] if terms else []
    # Without those blocks, nqf is followed for each pair by "i j l", its integral and the function.
    lines, at = lines_of(re.sub(r"<(PP_RINNER|PP_QFCOEF)>.*?</\1>", "", text, flags=re.DOTALL)), 1
    for number in range(len(wanted)):
        i, j = sorted(int(word) - 1 for word in lines[at].split()[:2])
        values, at = take(lines, at + 2, len(upf.r))
        for degree in wanted[i, j]:
            yield degree, i, j, softened(upf.r, values, degree, radii, series[number] if terms else np.zeros(0))


def of_older_format(upf: Upf, wanted: Wanted) -> Found:
    table = upf.dialect
    assert isinstance(table, Tabulated)
    for (i, j), degrees in wanted.items():
        radii, polynomials = table.inner.get((i, j), (np.zeros(0), np.zeros(0)))
        for degree in degrees:
            yield degree, i, j, softened(upf.r, table.augmentation[i, j].values, degree, radii, polynomials)
