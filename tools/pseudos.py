"""The pseudopotentials of reference_data/. They are soft, coarse and small: fit for tests, and not for research."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from espresso import run

# element: Z, configuration, and for each channel its label, occupation and radius in bohr
ATOMS = {
    "H": (1, "1s1", [("1S", 1, 1.2)]),
    "C": (6, "[He] 2s2 2p2", [("2S", 2, 1.5), ("2P", 2, 1.6)]),
    "O": (8, "[He] 2s2 2p4", [("2S", 2, 1.4), ("2P", 4, 1.5)]),
    "Na": (11, "[Ne] 3s1 3p0", [("3S", 1, 2.6), ("3P", 0, 2.9)]),
    "Al": (13, "[Ne] 3s2 3p1 3d-1", [("3S", 2, 2.3), ("3P", 1, 2.3), ("3D", -1, 2.3)]),
    "Si": (14, "[Ne] 3s2 3p2 3d-1", [("3S", 2, 2.1), ("3P", 2, 2.1), ("3D", -1, 2.1)]),
    "Cl": (17, "[Ne] 3s2 3p5", [("3S", 2, 1.7), ("3P", 5, 1.7)]),
    "Fe": (26, "[Ar] 4s1 4p0 3d7", [("4S", 1, 2.3), ("4P", 0, 2.3), ("3D", 7, 2.1)]),
    "Ge": (32, "[Ar] 3d10 4s2 4p2 4d-1", [("4S", 2, 2.2), ("4P", 2, 2.3), ("4D", -1, 2.5)]),
    "Se": (34, "[Ar] 3d10 4s2 4p4 4d-1", [("4S", 2, 2.0), ("4P", 4, 2.1), ("4D", -1, 2.3)]),
    "Sb": (51, "[Kr] 4d10 5s2 5p3 5d-1", [("5S", 2, 2.5), ("5P", 3, 2.6), ("5D", -1, 2.6)]),
    "Ce": (58, "[Xe] 6s1.5 6p0 5d1 4f1", [("6S", 1.5, 3.4), ("5D", 1, 2.8), ("4F", 1, 2.4), ("6P", 0, 3.8)]),
    # The last channel is the local one of a norm-conserving file. With d there, bismuth has ghost states.
    "Bi": (83, "[Xe] 4f14 5d10 6s2 6p3", [("6P", 3, 2.7), ("6S", 2, 2.5)]),
}
NAMES = (
    "H.nc", "C.nc", "C.paw", "O.us", "O.paw", "Al.nc", "Si.nc", "Si.us", "Si.rel-nc", "Si.rel-paw",
    "Fe.us", "Fe.rel-us", "Ce.nc",
)  # fmt: skip


def ld1_input(name: str) -> str:
    element, kind = name.split(".")
    zed, configuration, channels = ATOMS[element]
    lines, conserving = [], kind.endswith("nc")
    for label, occupation, radius in channels:
        l = "SPDF".index(label[1])
        if conserving:
            lines.append(f"{label} {l + 1} {l} {occupation} {0.1 * (occupation < 0)} {radius} {radius} 0.0")
        elif occupation >= 0:
            inner = 0.8 * radius
            lines.append(f"{label} {l + 1} {l} {occupation} 0.0 {inner:.2f} {radius} 0.0")
            lines.append(f"{label} {l + 1} {l} 0.0 {0.3 + 1.0 * (l == 0)} {inner:.2f} {radius} 0.0")
    recipe = f"pseudotype={1 + kind.startswith('rel')}, lloc={'SPDF'.index(channels[-1][0][1])}"
    if not conserving:
        smallest = min(radius for *_, radius in channels)
        recipe = f"pseudotype=3, lloc=-1, rcloc={0.85 * smallest:.2f}, nlcc=.true., new_core_ps=.true., "
        recipe += f"rcore={0.6 * smallest:.2f}, which_augfun='PSQ', rmatch_augfun_nc=.true."
    return (
        f"&input title='{element}', zed={zed}, rel={1 + kind.startswith('rel')}, config='{configuration}', iswitch=3,\n"
        " dft='PZ', xmin=-5.0, dx=0.025, rmax=40.0 /\n"
        f"&inputp {recipe}, tm=.true., lpaw={kind.endswith('paw')},\n"
        f" file_pseudopw='{name}.UPF', author='qe-paoflow' /\n{len(lines)}\n" + "\n".join(lines) + "\n"
    )


def in_fours(numbers: str) -> str:
    words = numbers.split()
    return "\n".join(" ".join(words[i : i + 4]) for i in range(0, len(words), 4))


def without_orbitals(text: str) -> str:
    """As the SG15 files are."""
    text = re.sub(r"<PP_CHI\.(\d).*?</PP_CHI\.\1>", "", text, flags=re.DOTALL)
    return re.sub(r'number_of_wfc="\s*\d+"', 'number_of_wfc="0"', text)


def as_version_1(text: str) -> str:
    """A norm-conserving file in the tagged layout of UPF version 1, which ld1.x no longer writes."""
    root = ElementTree.fromstring(re.sub(r"<PP_INFO>.*</PP_INFO>", "", text, flags=re.DOTALL))
    head, betas = root.find("PP_HEADER").attrib, [e for e in root.iter() if e.tag.startswith("PP_BETA")]
    orbitals = {f"{e.get('label')} {e.get('l')} {float(e.get('occupation'))}": e for e in root.find("PP_PSWFC")}

    def block(tag: str, *parts: object) -> str:
        return "\n".join([f"<{tag}>", *map(str, parts or [in_fours(root.find(f".//{tag}").text)]), f"</{tag}>"])

    header = [0, head["element"], "NC", "F", "SLA  PZ   NOGX NOGC ", head["z_valence"], 0.0, "0.0 0.0", head["l_max"]]
    header += [head["mesh_size"], f"{len(orbitals)} {len(betas)}", "Wavefunctions", *orbitals]
    header = [f"{value} comment" for value in header]  # pw.x reads a word after each value
    strengths = root.find(".//PP_DIJ").text.split()[:: len(betas) + 1]
    projectors = [
        block("PP_BETA", f"{n} {beta.get('angular_momentum')} comment", head["mesh_size"], in_fours(beta.text))
        for n, beta in enumerate(betas, 1)
    ]
    blocks = [
        block("PP_INFO", "Made with ld1.x for the tests of qe-paoflow"),
        block("PP_HEADER", *header),
        block("PP_MESH", block("PP_R"), block("PP_RAB")),
        block("PP_LOCAL"),
        block(
            "PP_NONLOCAL",
            *projectors,
            block("PP_DIJ", f"{len(betas)} comment", *(f"{n} {n} {d}" for n, d in enumerate(strengths, 1))),
        ),
        block("PP_PSWFC", *(f"{title}\n{in_fours(e.text)}" for title, e in orbitals.items())),
        block("PP_RHOATOM"),
    ]
    return "\n".join(blocks) + "\n"


def make(names: Iterable[str], target: Path, scratch: Path) -> None:
    """Files such as Bi.rel-us.UPF, for any element of ATOMS."""
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        run("ld1.x", ld1_input(name), scratch, name)
        # Nine digits halve the files, and pw.x cannot read the longest lines that ld1.x writes.
        text = re.sub(r"(\d\.\d{8})\d+([eE])", r"\1\2", (scratch / f"{name}.UPF").read_text())
        text = re.sub(r"^[-+\d.eE ]{60,}$", lambda line: in_fours(line[0]), text, flags=re.MULTILINE)
        (target / f"{name}.UPF").write_text(text)


def generate(target: Path, scratch: Path) -> None:
    make(NAMES, target, scratch)
    silicon = (target / "Si.nc.UPF").read_text()
    (target / "Si.v1.UPF").write_text(as_version_1(silicon))
    (target / "Si.bare.UPF").write_text(without_orbitals(silicon))
