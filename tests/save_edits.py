"""Changes to a save folder that mimic what other versions and options of pw.x write."""

from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np

XML = "data-file-schema.xml"


@contextmanager
def edited(save):
    tree = ElementTree.parse(save / XML)
    yield tree.getroot()
    tree.write(save / XML)


def floats(node):
    return np.array(node.text.split(), float)


def fill(node, values):
    node.text = " ".join(map(str, np.ravel(values).tolist()))


def put(root, path, text):
    """Set an element's text, and make the element if need be."""
    parent, _, name = path.rpartition("/")
    parent = root.find(parent or ".")
    node = parent.find(name)
    (ElementTree.SubElement(parent, name) if node is None else node).text = str(text)


def drop(root, path):
    root.find(path + "/..").remove(root.find(path))


def reorder_bands(save, order):
    """Eigenvalues, occupations and wavefunctions of an unpolarised run, with one order for each k-point."""
    with edited(save) as root:
        for k, (point, bands) in enumerate(zip(root.iter("ks_energies"), order, strict=False), 1):
            for node in (point.find("eigenvalues"), point.find("occupations")):
                fill(node, floats(node)[bands])
            data, size = (save / f"wfc{k}.dat").read_bytes(), 16 * int(point.findtext("npw")) + 8
            head = len(data) - size * len(bands)
            records = [data[head + size * band :][:size] for band in bands]
            (save / f"wfc{k}.dat").write_bytes(b"".join([data[:head], *records]))


def relabel_second_atom(save, pseudo=None):
    """As with symmetry_with_labels: it becomes a species of its own, and the operations stay."""
    with edited(save) as root:
        root.findall("output/atomic_structure/atomic_positions/atom")[1].set("name", "Si2")
        species = ElementTree.SubElement(root.find("output/atomic_species"), "species", name="Si2")
        put(species, "pseudo_file", pseudo or root.findtext("output/atomic_species/species/pseudo_file"))


def with_spin_flips(save, unlabelled):
    """As with use_spinflip in QE 7.4: take the operations of the `unlabelled` crystal, and keep one k-point a star."""
    symmetries = ElementTree.parse(unlabelled / XML).find("output/symmetries")
    with edited(save) as root:
        drop(root, "output/symmetries")
        root.find("output").append(symmetries)
        rotations = []
        for op in symmetries.iterfind("symmetry[equivalent_atoms]"):
            op.find("info").set("time_reversal", str(floats(op.find("equivalent_atoms"))[0] != 1).lower())
            rotations.append(floats(op.find("rotation")).reshape(3, 3))
        structure, section, kept = root.find("output/atomic_structure"), root.find("output/band_structure"), []
        cell = np.array([floats(a) for a in structure.find("cell")]) / float(structure.get("alat"))
        for number, point in enumerate(section.findall("ks_energies"), 1):
            node = point.find("k_point")
            star = cell @ floats(node) @ np.linalg.inv(rotations)
            offsets = [np.vstack([star, -star]) - cell @ floats(other) for other in kept]
            if twins := [
                other for other, d in zip(kept, offsets, strict=True) if (abs(d - d.round()).sum(1) < 1e-6).any()
            ]:
                twins[0].set("weight", str(float(twins[0].get("weight")) + float(node.get("weight"))))
                section.remove(point)
            else:
                kept.append(node)
                for spin in ("up", "dw"):
                    file = next(save.glob(f"wfc{spin}{number}.*"))  # binary or HDF5
                    file.replace(file.with_stem(f"wfc{spin}{len(kept)}"))
        put(section, "nks", len(kept))
