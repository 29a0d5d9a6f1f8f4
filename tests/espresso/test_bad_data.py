"""Damaged and mismatched save folders are named, and nothing is written."""

import codecs
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, edit, snapshot
from hdf5_copy import convert_to_hdf5

import qe_paoflow

XML = "data-file-schema.xml"


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset, 0 if offset >= 0 else 2)
        file.write(data)


def other_run(name, file):
    return lambda path: shutil.copy(DATA / name / "out" / f"{name}.save" / file, path)


DAMAGE = {
    "missing wavefunctions": ("wfc2.dat", Path.unlink, "disk_io"),
    "truncated": ("wfc2.dat", cut, "truncated"),
    "empty": ("wfc2.dat", lambda path: path.write_bytes(b""), "truncated"),
    "NaN": ("wfc2.dat", lambda path: overwrite(path, -20, struct.pack("d", np.nan)), "NaN"),
    "zeroed": ("wfc2.dat", lambda path: overwrite(path, -2004, bytes(2000)), "norm"),
    "absurd header": ("wfc2.dat", lambda path: overwrite(path, 60, struct.pack("3i", 2**31 - 1, 1, 2**30)), "absurd"),
    "other k-point": ("wfc2.dat", other_run("si_small", "wfc3.dat"), "another k-point"),
    "earlier cutoff": ("wfc1.dat", other_run("si", "wfc1.dat"), "earlier run"),
    "earlier cell": ("wfc1.dat", other_run("diamond_paw", "wfc1.dat"), "another cell"),
    "cut XML": (XML, cut, "cut off"),
    "entities": (XML, lambda path: edit(path, "<qes:", '<!DOCTYPE x [<!ENTITY a "aaaa">]><qes:'), "entities"),
    "huge grid": (XML, lambda path: edit(path, 'nk1="3"', 'nk1="2000000000"', 0), "limit"),
    "missing UPF": ("Si.nc.UPF", Path.unlink, "Copy it"),
    "cut UPF": ("Si.nc.UPF", cut, "cut off"),
    "web page": ("Si.nc.UPF", lambda path: path.write_text("<!DOCTYPE html><html>404</html>"), "web page"),
    "unknown format": ("Si.nc.UPF", lambda path: path.write_text("Si 14 4\n0.1 0.2\n"), "upfconv.x"),
    "huge mesh": ("Si.nc.UPF", lambda path: edit(path, r'mesh(_size)?="\d+"', r'mesh\1="9999999999"', 0), "limit"),
    "other element": ("Si.nc.UPF", lambda path: shutil.copy(DATA / "pseudo/Al.nc.UPF", path), "not what pw.x used"),
    "other kind": ("Si.nc.UPF", lambda path: shutil.copy(DATA / "pseudo/Si.us.UPF", path), "not what pw.x used"),
    "other orbitals": ("Si.nc.UPF", lambda path: shutil.copy(DATA / "pseudo/Si.bare.UPF", path), "not what pw.x used"),
}


@pytest.mark.parametrize(("file", "damage", "phrase"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named(file, damage, phrase, case, command):
    damage(case("si_small") / file)
    before = snapshot(".")
    command("-in", "cold.in").refused(file, phrase)
    assert snapshot(".") == before


def test_a_cut_hdf5_file_is_named(case, job):
    convert_to_hdf5(save := case("si_small"))
    cut(save / "wfc2.hdf5")
    job("si_small").refused("wfc2.hdf5", "cut off")


def test_a_wrong_prefix_lists_the_folders_that_exist(job):
    job("si_small", "prefix='silicon'").refused("silicon.save", "prefix='si_small', outdir='out'")
    job("si_small", "outdir='tmp'").refused("prefix='si_small', outdir='out'")


@pytest.mark.parametrize("name", ["si_us_shifted", "si_upf_v1"])
@pytest.mark.parametrize("encode", [lambda text: codecs.BOM_UTF8 + text.encode(), lambda text: text.encode("utf-16")])
def test_files_that_passed_through_windows(name, encode, case, projections):
    save = case(name)
    for path in [save / XML, *save.glob("*.UPF")]:
        path.write_bytes(encode(path.read_text().replace("\n", "\r\n")))
    np.testing.assert_allclose(qe_paoflow.project(save).coefficients, projections(name).coefficients, atol=1e-12)


def test_upf_quirks(case, projections):
    """Bare & and < in the free text, other spellings of booleans, padded values and a misnumbered orbital."""
    upf = (save := case("si_us_shifted")) / "Si.us.UPF"
    edit(upf, "<PP_INFO>", "<PP_INFO> r < 2 & <PP_CHI.9 more")
    edit(upf, 'is_ultrasoft="true"', 'is_ultrasoft=" .T. "')
    edit(upf, "PP_CHI.2", "PP_CHI.1", 0)
    np.testing.assert_allclose(
        qe_paoflow.project(save).coefficients, projections("si_us_shifted").coefficients, atol=1e-12
    )
