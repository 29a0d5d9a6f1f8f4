"""The three files that epw.x 7.5 reads with wannierize=.false. It takes the wavefunctions from pw.x's own files."""

from collections.abc import Iterable, Iterator

from qe_paoflow.exports.gauge.contents import Contents
from qe_paoflow.exports.gauge.wannier90_files import TITLE
from qe_paoflow.files.fortran import format_fixed, join_fields, side_by_side
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.units import BOHR

LINE_BYTES = 34  # of one complex number


def epw_files(contents: Contents) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of each file's name, and its content."""
    yield ".ukk", _ukk(contents)
    yield ".bvec", _bvec(contents)
    yield ".mmn", _mmn(contents)


def epw_bytes(points: int, neighbours: int, bands: int, orbitals: int) -> int:
    """Return about how many bytes EPW's files take, for so many k-points, neighbours of each, bands and orbitals."""
    return points * bands * (neighbours * bands + orbitals) * LINE_BYTES


def _ukk(contents: Contents) -> Iterator[bytes]:
    """Yield EPW's .ukk file: the bands used, the matrices V(k) from those to the orbitals, flags, and the centres."""
    bands = contents.gauge.bands
    points = contents.listing.points
    # The second number is that of the bands below those that take part, whose electrons EPW must not count.
    yield f"{len(bands):12d}{bands.start:12d}\n".encode()
    yield "".join(f"{band + 1:12d}\n" for band in bands).encode()
    for point in points:
        yield _complex_lines(contents.gauge.matrices[0, point])  # EPW has one spin channel. The orbital runs fastest
    # Whether each state is inside the outer window, and then whether each of pw.x's bands is excluded
    yield b" T\n" * (len(points) * len(bands))
    yield b"".join(b" F\n" if band in bands else b" T\n" for band in range(contents.band_count))
    centres_in_alat = contents.spreads[0].centres / BOHR / contents.model.structure.alat
    yield "".join(f" {x:20.14f} {y:20.14f} {z:20.14f}\n" for x, y, z in centres_in_alat).encode()


def _bvec(contents: Contents) -> Iterator[bytes]:
    """Yield EPW's .bvec file: the step b (1/Å) to each neighbour of each k-point, and its weight (Å²)."""
    steps = contents.neighbours.steps
    yield f" {TITLE}\n{steps.shape[0]:12d}{steps.shape[1]:12d}\n".encode()
    vectors = side_by_side(format_fixed(contents.shells.vectors, 16, 10))
    lines = join_fields(vectors, " ", format_fixed(contents.shells.weights, 16, 10), "\n")
    yield lines[steps].tobytes()


def _mmn(contents: Contents) -> Iterator[bytes]:
    """Yield EPW's .mmn file: the overlaps ⟨u_m,k|u_n,k+b⟩ in the order of the .bvec file, m fastest, with no header."""
    for k in range(len(contents.listing.points)):
        yield _complex_lines(contents.of_neighbours(contents.band_overlaps[0], k).swapaxes(1, 2))


def _complex_lines(values: Complex) -> bytes:
    """Return a line `(re,im)` for each value, in C order."""
    return join_fields("(", format_fixed(values.real, 15, 12), ",", format_fixed(values.imag, 15, 12), ")\n").tobytes()
