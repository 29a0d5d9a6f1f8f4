"""What the job says of the gauge that it handed over, as text and as numbers."""

from typing import Any

from qe_paoflow.exports.gauge.hand_over import READERS, WannierGauge


def gauge_report(gauge: WannierGauge, variable: str, names: list[str]) -> str:
    """Return the printed summary of the files `names` for Wannier90 ("write_gauge") or EPW ("write_epw")."""
    model = gauge.model
    assert model.grid is not None
    orbitals = len(model.orbitals)
    bands = f"bands {gauge.bands.start + 1} to {gauge.bands.stop}"
    rows = [(f"{READERS[variable]} gauge:", f"{orbitals} orbitals from {bands}, at all {len(gauge.kpoints)} k-points")]

    if len(gauge.bands) == orbitals:
        rows.append(("Frozen states:", "all, since there are as many bands as orbitals"))
    else:
        ranges = [_describe_range(bottom, top, gauge) for bottom, top in gauge.frozen]
        rows.append(("Frozen states:", "; spin down: ".join(ranges)))
    if gauge.error is not None:
        rows.append(("Error of V^+ E V:", f"about {1e3 * gauge.error:.1f} meV (rms) between the k-points"))
    totals = zip(gauge.spreads_angstrom2.sum(axis=1), gauge.invariant_spread_angstrom2, strict=True)
    spreads = [f"{total:.4f} A^2, of which Omega_I is {invariant:.4f}" for total, invariant in totals]
    rows.append(("Total spread:", "; spin down: ".join(spreads)))

    rows.append(("Files:", ", ".join(names)))
    if variable == "write_epw":
        grid = ", ".join(f"nk{axis}={count}" for axis, count in enumerate(model.grid.shape, 1))
        rows.append(("In epw.x, set:", f"wannierize=.false., nbndsub={orbitals}, use_ws=.true., {grid}"))
    return "\n" + "".join(f"     {label:<19}{text}\n" for label, text in rows)


def gauge_values(gauge: WannierGauge) -> dict[str, Any]:
    """Return what the report says, as numbers. Lists run over the spin channels."""
    return {
        "orbitals": len(gauge.model.orbitals),
        "first_band": gauge.bands.start + 1,
        "last_band": gauge.bands.stop,
        "kpoints": len(gauge.kpoints),
        "frozen_range_eV": gauge.frozen,
        "error_eV": gauge.error,
        "total_spread_A2": gauge.spreads_angstrom2.sum(axis=1),
        "omega_I_A2": gauge.invariant_spread_angstrom2,
    }


def _describe_range(bottom: float, top: float, gauge: WannierGauge) -> str:
    """Return in words the energies (eV) in which pw.x's states are kept exactly, counted from the Fermi level."""
    fermi_energy = gauge.model.fermi_energy
    if top <= bottom:
        return "none"
    start = "all" if bottom < gauge.energies.min() else f"from {bottom - fermi_energy:+.2f}"
    return f"{start} up to {top - fermi_energy:+.2f} eV from the Fermi level"
