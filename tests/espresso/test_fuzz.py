"""Any input gives a result or our own error. Set FUZZ_EXAMPLES for a longer search."""

import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import qe_paoflow
from qe_paoflow.espresso.namelist_settings import parse_settings
from qe_paoflow.files.text import decode
from qe_paoflow.model.path import read_path

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice", "ignore::RuntimeWarning")
CLEAN = "&PROJWFC\n prefix = 'si', outdir = './out'\n degauss = 0.02; lsym = .true.\n irmin(1,2) = 2*3,,4\n/\n"
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1",
    b"3",
    b"7",
    b"0.5",
    b"1e300",
    b"1e-300",
    b"99999999999",
    b"NaN",
    b"T",
    b"x",
    b"'",
    b"<",
]
WORDS += [b"/", b"&", b"=", b"(", b"2*", b",", b"\n", b"\xff"]


@st.composite
def mutated(draw, data):
    """One to three changes: a word replaced, bytes overwritten, or a part cut out."""
    for _ in range(draw(st.integers(1, 3))):
        kind, rng = draw(st.sampled_from(["word", "attribute", "bytes", "cut"])), draw(st.randoms(use_true_random=True))
        spans = [
            m.span() for m in re.finditer(rb"[\w.+-]+" if kind == "word" else rb'(?<=[">])[\w .+-]+(?=["<])', data)
        ]
        if kind in ("word", "attribute") and spans:
            (start, stop), new = rng.choice(spans), rng.choice(WORDS)
        else:
            start = rng.randrange(min(len(data), rng.choice([200, 10**9])) + 1)
            new = rng.randbytes(rng.randint(1, 4)) if kind == "bytes" else b""
            stop = start + (len(new) or rng.choice([1, 50, 10**9]))
        data = data[:start] + new + data[stop:]
    return data


@contextmanager
def result_or_error_of(source):
    """The block may end in our error, if that names the file, a cause and a cure. Any other exception fails."""
    try:
        yield
    except qe_paoflow.InputError as error:
        assert error.source.startswith(source) and error.cause and error.cure


@given(st.binary(max_size=60) | mutated(CLEAN.encode() + b"&paoflow shells='Si: 3S d', kappa=8, nstates=4 /"))
def test_namelists(data):
    """What is accepted has the declared types, and comes from the text."""
    with result_or_error_of("x.in"):
        found = parse_settings(decode(data), "x.in").projwfc
        assert (type(found.prefix), type(found.degauss), type(found.lsym)) == (str, float, bool)
        assert found.prefix == "pwscf" or found.prefix.partition("'")[0] in decode(data)
        assert 0 <= found.degauss < 1e3


@pytest.mark.parametrize(
    ("name", "file", "run"),
    [
        ("si_us_shifted", "data-file-schema.xml", "full"),
        ("si_us_shifted", "Si.us.UPF", "full"),
        ("si_upf_v1", "Si.v1.UPF", "full"),
        ("si_upf_v1", "wfc1.dat", "full"),
        ("si_small", "charge-density.dat", "boxes"),
    ],
)
def test_save_folders(name, file, run, case, command):
    path = case(name) / file

    @given(mutated(path.read_bytes()))
    def check(data):
        path.write_bytes(data)
        result = command("-in", f"{run}.in")
        assert "Traceback" not in result.err
        assert ("JOB DONE" in result.out) == (result.status == 0)

    check()


def test_k_points_cards(case, projections):
    @given(mutated(b"K_POINTS {crystal_b}\n3\n0 0 0 10 ! G\n0.5 0 0.5 1 ! X\n0.5 0.5 0.5 1\n"))
    def check(data):
        Path("card").write_bytes(data)
        with result_or_error_of("card"):
            path = read_path(Path("card"), projections("si_small").run.structure)
            assert np.isfinite(path.kpoints).all() and path.kpoints.shape == (len(path.distances), 3)
            assert (np.diff(path.distances) >= 0).all()

    check()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("kind", "numbers"),
    [
        ("projections", lambda path: qe_paoflow.load_projections(path).coefficients),
        ("model", lambda path: qe_paoflow.load_model(path).hoppings.terms),
    ],
)
def test_our_own_files(kind, numbers, version, case):
    """A damaged file that opens has the right shape, and with the checksum of version 2 the right numbers."""
    sample = ROOT / f"tests/formats/{kind}_{version}.h5"
    intact = numbers(sample)

    @settings(max_examples=settings().max_examples // 2)
    @given(mutated(sample.read_bytes()))
    def check(data):
        Path("stored.h5").write_bytes(data)
        with result_or_error_of("stored.h5"):
            found = numbers("stored.h5")
            assert found.shape == intact.shape and np.isfinite(found).all()
            assert version == 1 or np.array_equal(found, intact)

    check()
