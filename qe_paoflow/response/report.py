"""What standard output says of responses and effective masses."""

from collections.abc import Sequence

from qe_paoflow.response.masses import EffectiveMass


def masses_report(masses: Sequence[EffectiveMass], fermi_energy: float, spins: int) -> str:
    lines = ["Effective masses in electron masses, along cartesian directions:"]
    for mass in masses:
        edge, place = mass.extremum, "Valence top" if mass.edge == "valence" else "Conduction minimum"
        k, spin = ", ".join(f"{x:.4f}" for x in edge.k), (", spin up", ", spin down")[edge.spin] * (spins == 2)
        kind = "warped, so it has no tensor" if mass.tensor is None else "principal masses"
        lines.append(f"{place} at {edge.energy - fermi_energy:+.3f} eV, k = ({k}){spin}, band {edge.band + 1}: {kind}")
        for direction, value in zip(mass.directions.round(3) + 0.0, mass.masses, strict=True):
            lines.append(f"  {value:10.4f}  along ({', '.join(f'{x:6.3f}' for x in direction)})")
        for n, values in enumerate(() if mass.tensor is None else mass.tensor.round(4) + 0.0):
            lines.append(f"    {'tensor' * (n == 0):<8}" + "".join(f" {x:9.4f}" for x in values))
    return "".join(f"{line}\n" for line in lines)
