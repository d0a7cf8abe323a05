"""Every example script runs, from any folder, and prints its figures."""

import re
import runpy
import sys

import pytest
from systems import ROOT

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))

# What each script prints. A decimal number may be off by one in its last digit.
PRINTS = {
    # These are closed forms.
    "band_crossings": [
        "hopping 0 eV: band 0 runs from -2.00 to 2.00 eV",
        "hopping 0.05 eV: band 0 runs from -2.00 to -1.70 eV",
    ],
    "fermi_free_electrons": ["k_F = 0.9215 1/Å", "curvature 1.000", "area 1.000"],
    "masses_and_carriers": ["chain: m* = 0.9525"],
    "model_chains": ["dimerised chain: gap 0.8000 eV"],
    "model_empty_lattice": ["degeneracies [1 8 6]", "Fermi energy 11.65 eV"],
    "model_nets": ["peaks at 0.00 eV", "k = [0.3333 0.3333"],
    "model_potential": ["gap 0.600 eV"],
    "model_rings": ["benzene's bond order: 0.6667"],
    "nesting": ["50% full, nests at q = [0.50 0.50", "85% full", "7 cells"],
    "symmetry_labels": ["Si at Γ: ['a1g', 't2g', 't2g', 't2g', 't1u', 't1u', 't1u', 'a2u']"],
    "zak_phase": ["1.36 Å in the cell: gap 0.64 eV, Zak phase 0.000 π", "Zak phase 1.000 π"],
    # These are results of the released parameters, which never change.
    "bands_and_dos": ["gap 4.50 eV", "charges [ 1.944 1.944 -0.972"],
    "batch": ["0 refused, 0 failed", "Cu a metal", "Si2 4.84 eV", "GaAs 9.43 eV"],
    "benzene_bonds": ["Bond indices: C–C 1.443, C–H 0.981"],
    "charge_iteration": ["self_consistent=True NaCl +0.54 MgO +1.47 AlN +1.56 TiO₂ +1.76"],
    "co_on_nickel": ["5σ: 2.00 electrons apart, 1.42 on", "2π*: 0.00 electrons apart, 0.14 on"],
    "ethane_fragments": ["overlap by 0.414"],
    "fat_bands_mos2": ["Mo dz2: 0.82 of the conduction edge"],
    "fermi_copper": ["band 5: 50.0% full, open", "mass 2.12", "dog's bone: hole"],
    "fit_silicon": ["within 0.05 eV RMS", "Gap 1.17 eV, conduction minimum at 0.87"],
    "hydrogen_chain_coop": ["First neighbours: 0.267", "Second neighbours: -0.007"],
    "large_nanotube": ["1000 atoms; the Fermi level lies at 0.441 eV"],
    "model_silicon": ["sp³ model: gap 3.81 eV", "Extended Hückel: gap 4.84 eV"],
    "orbital_pictures": ["lies at -12.80 eV; its cube file has the norm 1.000"],
    "peierls_chain": ["300 K: bonds of 1.359 and 1.441 Å", "4000 K: bonds of 1.400 and 1.400 Å"],
    "platinum_stack": ["-1.7: Pt–Pt overlap 0.086", "-2: Pt–Pt overlap 0.052"],
    "spin_states": ["Fe: 2.27 μB", "Cu: 0.00 μB"],
    "superconductivity": ["λ = 0.81, T_c = 10.8 K"],
    "walsh_water": ["b2 becomes σu+ and moves by -1.09 eV", "a1 becomes πu and moves by +0.71 eV"],
}


def shows(output, phrase):
    """Tell whether the output holds a phrase, with its decimal numbers nearly equal."""
    parts = re.split(r"([-+]?\d+\.\d+)", phrase)
    words = [r"\s+".join(map(re.escape, part.split(" "))) for part in parts[::2]]
    figures = [(float(part), 1.01 * 0.1 ** len(part.split(".")[1])) for part in parts[1::2]]
    return any(
        all(abs(float(x) - figure) <= unit for x, (figure, unit) in zip(found.groups(), figures))
        for found in re.finditer(r"([-+]?\d+\.\d*)".join(words), output)
    )


def test_a_wrong_figure_is_caught():
    assert shows("the gap  4.503 eV", "gap 4.50 eV")
    assert not any(shows(f"gap {wrong} eV", "gap 4.50 eV") for wrong in ("4.52", "-4.50", "nan"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    assert PRINTS.get(script.stem), "Add a figure that this script prints to PRINTS."
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    for phrase in PRINTS[script.stem]:
        assert shows(output, phrase), phrase
