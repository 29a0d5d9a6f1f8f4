"""What standard output says of bands."""

from qe_paoflow.data.edges import BandEdges, Extremum
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.unfolding.primitive import in_words
from qe_paoflow.units import BOHR


def edges_report(edges: BandEdges) -> str:
    def line(name: str, end: Extremum | None) -> str:
        if end is None:
            return ""
        spin = f", spin {('up', 'down')[end.spin]}" if len(edges.fermi_levels) == 2 else ""
        return f"{name}: {end.energy:.3f} eV at k = {' '.join(f'{x + 0.0:g}' for x in end.k)} (crystal){spin}\n"

    levels = " and ".join(dict.fromkeys(f"{level:.3f}" for level in edges.fermi_levels))
    where = "on the model" if edges.interpolated else "at pw.x's own k-points"
    gap = f"Gap: {edges.gap:.3f} eV, {where}\n" if edges.gap else ""
    ends = line("Valence top", edges.valence) + line("Conduction minimum", edges.conduction)
    return f"Fermi level: {levels} eV{' for spin up and down' * ('and' in levels)}\n{ends}{gap}"


def folding_report(bands: BandStructure) -> str:
    if bands.matrix is None:
        return ""
    vectors = "".join(f"  {x:11.6f}{y:11.6f}{z:11.6f}\n" for x, y, z in (bands.structure.cell * BOHR).round(6) + 0.0)
    atoms = len(bands.structure.kinds)
    return f"Unfolded with the matrix {in_words(bands.matrix)} onto a cell of {atoms} atoms, in Å:\n{vectors}"
