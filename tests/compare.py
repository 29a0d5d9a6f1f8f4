"""Our output beside that of projwfc.x 6.7 or 7.5. Their layouts differ a little, so only the numbers are compared."""

import re
from xml.etree import ElementTree

import numpy as np

NUMBER = re.compile(r"-?\d+\.(\d+)(?:E([-+]\d+)|([-+]\d{3})(?![\d.]))?")
AMPLITUDE = 5e-6  # on each number of atomic_proj.xml
FLOOR = 1e-5  # of the largest value in a text file, beside one unit of the last printed digit
PARSED = re.compile(
    r"\s*(k = |==== e|\|psi\|\^2|Atom # |spin up|spin down|polarization =|Spilling|Box #|Gaussian broad)"
)


def numbers(lines):
    """[number, 2]: each real number, and the unit of its last digit."""
    found = []
    for match in NUMBER.finditer("\n".join(lines)):
        power = int(match[2] or match[3] or 0)
        found.append((float(match.string[match.start() : match.end(1)]) * 10.0**power, 10.0 ** (power - len(match[1]))))
    return np.array(found)


def assert_same_numbers(ours, theirs, what, scale=1.0):
    assert len(ours) == len(theirs), what
    got, want = numbers(ours), numbers(theirs)
    assert got.shape == want.shape, what
    excess = np.abs(got[:, 0] - want[:, 0]) - 1.01 * want[:, 1] - FLOOR * scale
    assert excess.max() <= 0, f"{what}: {got[excess.argmax(), 0]} for {want[excess.argmax(), 0]}"


def assert_same_stdout(ours, theirs):
    assert_same_numbers(
        *([line for line in text.split("\n") if PARSED.match(line)] for text in (ours, theirs)), "stdout"
    )
    for pattern in (r"state #.*", r"(?:natomwfc|nbnd|nkstot|nkb) += +\d+"):
        got, want = ([re.findall(r"[-\w.]+", line) for line in re.findall(pattern, text)] for text in (ours, theirs))
        assert got == want
    for blocks in zip(ours.split("==== e(")[1:], theirs.split("==== e(")[1:], strict=True):
        got, want = ({i: float(w) for w, i in re.findall(r"(\d\.\d+)\*\[# *(\d+)\]", block)} for block in blocks)
        assert all(abs(got.get(i, 0) - want.get(i, 0)) < 0.0011 for i in got | want)


def assert_same_xml(ours, theirs, phases):
    for tag in ("K-POINT", "E", "ATOMIC_WFC", "OVPS"):
        texts = (" ".join(element.text for element in ElementTree.parse(path).iter(tag)) for path in (ours, theirs))
        got, want = (np.array(text.split(), float) for text in texts)
        if not phases and tag in ("ATOMIC_WFC", "OVPS"):
            got, want = np.abs(got.view(complex)), np.abs(want.view(complex))
        np.testing.assert_allclose(got, want, rtol=0, atol=AMPLITUDE, err_msg=tag)


def assert_same_output(folder, stdout, expected):
    """Every file in `expected` against its namesake in `folder`."""
    for want in sorted(expected.iterdir()):
        if want.name == "stdout":
            assert_same_stdout(stdout, want.read_text())
        elif want.name == "atomic_proj.xml":
            # In spinors made of real harmonics, 6.7 leaves out the factor iˡ that 7.5 has.
            is_old = "PROJWFC v.6" in (expected / "stdout").read_text()
            phases = not is_old or ("s_z" not in stdout and not (expected / "eband").exists())
            assert_same_xml(next(folder.glob("out/*.save/atomic_proj.xml")), want, phases)
        else:
            got, lines = (folder / want.name).read_text().split("\n"), want.read_text().split("\n")
            scale = (
                max(numbers(line.split(None, 1)[-1] for line in lines if line)[:, 0].max(), 1)
                if "dos" in want.name
                else 1
            )
            assert_same_numbers(got, lines, want.name, scale)
    assert {path.name for path in folder.glob("*.pdos_*")} == {path.name for path in expected.glob("*.pdos_*")}
