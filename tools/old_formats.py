"""Scalar pseudopotentials of reference_data/ in the other formats that pw.x reads, and GTH's for silicon."""

from __future__ import annotations

import re
from collections.abc import Iterable
from xml.etree import ElementTree

import numpy as np

# LDA. Hartwigsen, Goedecker and Hutter, Phys. Rev. B 58, 3641 (1998), table I, with h12 from their equation 19.
SILICON_GTH = """Silicon, 4 electrons
14 4 010605
10 1 1 2 2001 0
0.440000 1 -7.336103
2
0.422738 2 5.906928 -1.261894
                     3.258196
0.484278 1 2.727013
           0.000373
"""


class Upf:
    """The tables of a UPF 2 that ld1.x wrote."""

    def __init__(self, text: str) -> None:
        self.root = ElementTree.fromstring(re.sub(r"<PP_INFO>.*</PP_INFO>", "", text, flags=re.DOTALL))
        self.head, self.mesh = self.root.find("PP_HEADER").attrib, self.root.find("PP_MESH").attrib
        self.element, self.valence = self.head["element"].strip(), float(self.head["z_valence"])
        self.z, self.start, self.step = (float(self.mesh[name]) for name in ("zmesh", "xmin", "dx"))
        self.r, self.local, self.charge = self["PP_R"], self["PP_LOCAL"], self["PP_RHOATOM"]
        self.core = 4 * np.pi * self.r**2 * self["PP_NLCC"] if self.root.find("PP_NLCC") is not None else None
        betas = [e for e in self.root.iter() if e.tag.startswith("PP_BETA")]
        self.ls, self.beta = [int(e.get("angular_momentum")) for e in betas], [self[e.tag] for e in betas]
        self.reach = max(int(e.get("cutoff_radius_index")) for e in betas)
        self.d = self["PP_DIJ"].reshape(len(betas), -1)
        self.chi = [
            (e.get("label"), int(e.get("l")), float(e.get("occupation")), self[e.tag])
            for e in self.root.find("PP_PSWFC")
        ]

    def __getitem__(self, tag: str) -> np.ndarray:
        return np.array(next(self.root.iter(tag)).text.split(), float)

    def q(self, i: int, j: int) -> tuple[float, np.ndarray]:
        """The integral and the lowest multipole of Q_ij, which these formats take for all multipoles."""
        integral = self["PP_Q"].reshape(self.d.shape)[i, j]
        return integral, self[f"PP_QIJL.{i + 1}.{j + 1}.{abs(self.ls[i] - self.ls[j])}"]


def table(*parts: Iterable[float]) -> str:
    words = [f"{value if abs(value) > 1e-90 else 0:19.11E}" for part in parts for value in part]
    return "\n".join("".join(words[i : i + 4]) for i in range(0, len(words), 4))


def as_vanderbilt(text: str) -> str:
    """Version 7.3, from an ultrasoft file with a core correction. Inside 0.02 bohr, Q is one term of a polynomial."""
    p = Upf(text)
    channels, count, inside = max(p.ls) + 1, len(p.ls), p.r < 0.02
    lines = ["    7    3    2    1    1 2000", f"{p.element:<20}{p.z:15.9f}{p.valence:15.9f}{0:15.9f}"]
    lines += [f"{len(p.chi):5d}{len(p.r):5d}{0:19.11E}"]
    lines += [f"{100 * int(label[0]) + 10 * l:5d}{n:15.9f}{0:15.9f}" for label, l, n, _ in p.chi]
    lines += [f"{3:5d}{1:5d}{0.02:15.9f}", f"{channels:5d}{-1:5d}{-10:9.5f}{3:5d}{1:5d}{10:9.5f}"]
    lines += [table([0.02] * (2 * channels - 1)), "    0", table([1.0] * channels), f"{count:5d}{p.reach:5d}"]
    for i in range(count):
        lines += [f"{p.ls[i]:5d}", table([0], p.beta[i][: p.reach])]
        for j in range(i, count):
            integral, q = p.q(i, j)
            polynomials = [q[0] / p.r[0] ** 2] + [0] * (2 * channels - 2)
            # What the table holds inside that radius must not count.
            lines.append(table([p.d[i, j], 0, integral], np.where(inside, 1, q)[: p.reach], polynomials))
    lines += ["    0" * count, f"{8:5d}{1:15.9f}", table([1], p.r * p.local), table([1]), table(p.core)]
    lines += [table(p.local), table(p.charge), table(p.r), table(p["PP_RAB"])]
    return "\n".join([*lines, f"{len(p.chi):5d}", table(*(chi for *_, chi in p.chi)), ""])


def as_rrkj3(text: str) -> str:
    """From an ultrasoft file with a core correction. Each projector gets a state, and the later ones are empty."""
    p = Upf(text)
    own = {l: (label, n, chi) for label, l, n, chi in p.chi}
    order = sorted(range(len(p.ls)), key=lambda i: p.ls[:i].count(p.ls[i]))
    ls = [p.ls[i] for i in order]
    states = [(own[l][0], l, own[l][1] * (l not in ls[:i]), own[l][2]) for i, l in enumerate(ls)]
    lines = [f"      {p.element}", "    3", "    F    T", "    1    1    0    0"]
    lines += [f"{p.valence:17.11E}{-1:17.10E}{max(p.ls):5d}"]
    lines += [f"{p.start:17.10E}{p.r[-1]:17.11E}{p.z:17.11E}{p.step:17.11E}{len(p.r):5d}"]
    lines += [f"{len(states):5d}{len(p.ls):5d}", *[table([1.0] * len(states))] * 2]
    lines += [f"{label}{l + 1:3d}{l:3d}{n:6.2f}" for label, l, n, _ in states]
    for count, j in enumerate(order, 1):
        lines += [f"{p.reach:6d}", table(p.beta[j][: p.reach])]
        for i in order[:count]:
            integral, q = p.q(min(i, j), max(i, j))
            lines += [table([p.d[i, j]]), table([integral]), table(q)]
    lines += [table([1], p.local), table(p.charge), table(p.core), table(*(chi for *_, chi in states)), ""]
    return "\n".join(lines)


def as_semilocal(text: str) -> str:
    """pw.x's first format, from a norm-conserving file whose projectors go as (V_l - V_local) χ_l."""
    p = Upf(text)
    last = len(p.ls)
    lines = ["'PZ'", f"'{p.element}', {p.valence}, {last}, 0, 0, .false., {last}, .false."]
    lines += [f"{p.z} {p.start} {p.step} {len(p.r)} {len(p.chi)}"]
    for l, (beta, (*_, chi)) in enumerate(zip(p.beta, p.chi, strict=True)):
        scaled = beta * p.d[l, l] * np.sum(beta * chi * p["PP_RAB"])
        lines += [f"l = {l}", table(p.local + np.divide(scaled, chi, out=0 * chi, where=chi != 0))]
    lines += [f"l = {last}", table(p.local)]
    for label, l, n, chi in p.chi:
        lines += [f"Wavefunction {label}", f"{l} {n}", table(chi)]
    return "\n".join([*lines, ""])


def as_psml(text: str) -> str:
    """From a norm-conserving file. The projectors stop early, as PSML allows."""
    p = Upf(text)

    def function(tag: str, values: np.ndarray, attributes: str = "") -> str:
        return f'<{tag} {attributes}><radfunc><data npts="{len(values)}">\n{table(values)}\n</data></radfunc></{tag}>'

    projectors = [
        function("proj", (beta / p.r)[: p.reach], f'l="{"spdf"[l]}" seq="1" ekb="{d / 2}"')
        for l, beta, d in zip(p.ls, p.beta, np.diag(p.d), strict=True)
    ]
    lines = [
        '<?xml version="1.0" encoding="UTF-8" ?>',
        '<psml version="1.1" energy_unit="hartree" length_unit="bohr" xmlns="http://esl.cecam.org/PSML/ns/1.1">',
        f'<pseudo-atom-spec atomic-label="{p.element}" atomic-number="{p.z:g}" z-pseudo="{p.valence:g}"/>',
        f'<grid npts="{len(p.r)}"><grid-data>\n{table(p.r)}\n</grid-data></grid>',
        function("valence-charge", p.charge / p.r**2),
        function("local-potential", (p.local / 2)[p.r < 6]),
        '<nonlocal-projectors set="scalar_relativistic">',
        *projectors,
        "</nonlocal-projectors></psml>\n",
    ]
    return "\n".join(lines)
