"""The runs of reference_data/."""

import re
import shutil
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "reference_data"
RUNS = sorted((path.parent.parent.name, path.name) for path in DATA.glob("*/expected/*"))
NAMES = sorted(path.parent.name for path in DATA.glob("*/out"))
GENERAL_K = np.array([[0.11, 0.23, 0.37], [0.41, -0.08, 0.19], [-0.3, 0.27, 0.05]])
assert len(RUNS) > 25, "reference_data/ is incomplete"


def unpack(name, folder):
    """Copy a case's save folder, with its pseudopotentials, under `folder`."""
    save = folder / "out" / f"{name}.save"
    shutil.copytree(DATA / name / "out" / save.name, save)
    for file in re.findall(r"\S+\.UPF", (DATA / name / "pw.in").read_text()):
        shutil.copy(DATA / "pseudo" / file, save)
    return save


def edit(path, old, new, count=1):
    text = path.read_text()
    changed = re.sub(old, new, text, count=count, flags=re.DOTALL)
    assert changed != text
    path.write_text(changed)


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
