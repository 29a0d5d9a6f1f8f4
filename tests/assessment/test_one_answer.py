"""Every command gives the same advice on the same run: once as a warning, and once under `advice` in --json."""

import json
from pathlib import Path

import pytest


def answer(command, *arguments):
    """Return a command's advice, and the cures of its warnings about the run."""
    command(*arguments, "--json", "results.json").succeeded()
    results = json.loads(Path("results.json").read_text())
    assert all(warning["cause"] and warning["cure"] for warning in results["warnings"])
    return results["advice"], [warning["cure"] for warning in results["warnings"] if "nbnd=" in warning["cure"]]


@pytest.mark.parametrize("name", ["si_listed", "al_tetra"])
def test_all_commands_name_the_same_run(name, case, command):
    save = case(name)
    Path("job.in").write_text(f"&PROJWFC prefix='{name}', outdir='out' /\n&PAOFLOW /\n")
    advice, cures = answer(command, "check", save)
    assert advice is not None and len(cures) == 1
    run = f"K_POINTS {' '.join(map(str, advice['grid']))} 0 0 0 and nbnd={advice['nbnd']}"
    others = [("-in", "job.in"), ("plot", save), ("bands", name), ("dos", name, "--grid", 6, 6, 6)]
    if name == "si_listed":  # it has fewer bands than orbitals
        others.append(("bonds", save))
    else:
        others.append(("response", name, "transport", "--grid", 6, 6, 6))
    for arguments in others:
        other_advice, other_cures = answer(command, *arguments)
        assert other_advice == advice, arguments
        assert len(other_cures) == 1 and run in other_cures[0], arguments
