"""Generated namelists, read by a program that gfortran compiles."""

import random
import subprocess

import pytest

from qe_paoflow import InputError
from qe_paoflow.espresso.namelist_settings import parse_settings

pytestmark = [pytest.mark.live, pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")]
PROGRAM = """
character(len=99) :: prefix, name
real(8) :: emin, ef_0
integer :: ngauss, irmin(3, 999), status, n, unit
logical :: lsym, plotboxes
namelist /projwfc/ prefix, emin, ef_0, ngauss, irmin, lsym, plotboxes
do n = 1, command_argument_count()
  prefix = 'pwscf'; emin = -1d6; ef_0 = 0; ngauss = 0; irmin = 1; lsym = .true.; plotboxes = .false.
  call get_command_argument(n, name)
  open(newunit=unit, file=name)
  read(unit, projwfc, iostat=status)
  close(unit)
  print '(i0, 2es26.17e3, 12i8, 1x, a)', status, emin, ef_0, ngauss, &
    merge(1, 0, [lsym, plotboxes]), irmin(:, :3), prefix
end do
end
"""
REALS = ["2", "-2.", "+.5", "2.0-2", "2-2", "-1.5+1", "2d0", "2.D-02", "1e+2", "3.q0", "007", "1*4.5", "1*", ""]
FLAGS = [".true.", ".true", ".T", ".t.", "T", "true", "Truth", ".FALSE", ".f", "F.", "f", ".flase.", "1*F", ""]
LISTS = ["4", "4,5,6", "4 5", "4,,6", ",5", "2*7", "2*,8", "4;5", "4 ,\n 5", "1*3 2*", ""]
# Compilers differ on a list that starts inside a column and runs past its end, so none does.
VALUES = {
    "prefix": ["'si'", '"si"', "'a/b'", "'it''s'", '"a\'b"', "'a!b;c,d'", "1*'x'", "'&end'", ""],
    "Emin": REALS,
    "ef_0": REALS,
    "ngauss": ["1", "+1", "-1", "01", "1*1", ""],
    "lsym": FLAGS,
    "plotboxes": FLAGS,
    **dict.fromkeys(["irmin", "irmin(1,2)", "irmin(:,2)", "irmin( 1:3, 3 )"], LISTS),
}
BETWEEN = [",", ", ", " ", "\n", ",\n", " ; ", ";", "\t", " ! a, b = / \n", ", ! c\n ", "\n\n"]


def generated(rng):
    text = rng.choice(["", " ", "title\n"]) + rng.choice(["&projwfc", "&PROJWFC", "$projwfc"]) + rng.choice(" \n")
    for name in rng.choices(list(VALUES), k=rng.randint(1, 4)):
        text += rng.choice([name, name.upper()]) + rng.choice(["=", " = ", "= "])
        text += rng.choice(VALUES[name]) + rng.choice(BETWEEN)
    return text + rng.choice(["/", " /", "\n/", "\n&end", "\n$END", "/ done"]) + "\n"


def test_what_gfortran_reads_we_read_alike(tmp_path):
    (tmp_path / "read.f90").write_text(PROGRAM)
    subprocess.run(["gfortran", "-ffree-line-length-none", "read.f90", "-o", "read"], cwd=tmp_path, check=True)
    rng = random.Random(0)
    texts = [generated(rng) for _ in range(2000)]
    for number, text in enumerate(texts):
        (tmp_path / str(number)).write_text(text)
    command = ["./read", *map(str, range(len(texts)))]
    lines = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout.splitlines()
    accepted, different = 0, []
    for text, line in zip(texts, lines, strict=True):
        status, *numbers, prefix = line.split()
        if status == "0":
            accepted += 1
            try:
                s = parse_settings(text, "x.in").projwfc
                ours = [s.emin, s.ef_0, s.ngauss, s.lsym, s.plotboxes, *sum(s.irmin[:3], ()), s.prefix]
            except InputError as error:
                ours = error.cause
            if ours != [*map(float, numbers), prefix]:
                different.append((text, ours, " ".join(line.split())))
    assert accepted > 1500 and not different, "\n".join(map(str, different[:20]))
