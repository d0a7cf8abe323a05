"""What the reader hands on: to the calculator, and to the files of `ehtb run`."""

import json
from pathlib import Path

import ase.io
import pytest

from ase_ehtb import EHTB, read_structure
from ase_ehtb.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples" / "structures"


@pytest.mark.filterwarnings("ignore::UserWarning:pymatgen")
def test_every_reader_gives_the_same_energy():
    from pymatgen.core import Structure

    path = EXAMPLES / "rutile.cif"
    structure = Structure.from_file(path).add_oxidation_state_by_element({"Ti": 4, "O": -2})
    energies = []
    for atoms in (read_structure(path), ase.io.read(path), structure.to_ase_atoms()):
        atoms.calc = EHTB(kpts=(2, 2, 2))
        energies.append(atoms.get_potential_energy())
    assert energies == pytest.approx([energies[0]] * 3, abs=1e-6)


def test_a_doubt_reaches_the_summary_and_odd_names_stay_text(tmp_path, capsys):
    text = (EXAMPLES / "rutile.cif").read_text().replace("data_rutile", r"data_$\nosuch_{$")
    text = text.replace("_z\n", "_z\n_atom_site_occupancy\n").replace("O1", r"O$\nosuch_{$")
    path = tmp_path / "=$a_^{$.cif"
    path.write_text(text.replace("0 0 0\n", "0 0 0 1\n").replace("48 0\n", "48 0 0.99\n"))
    command = ["run", str(path), "-o", str(tmp_path / "out"), "--kpts", "2", "2", "2"]
    assert main(command) == 2
    assert "--disorder majority" in capsys.readouterr().err
    assert main([*command, "--disorder", "majority"]) == 0
    warnings = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert any(r"O$\nosuch_{$ (O 0.99)" in warning for warning in warnings)
    assert (tmp_path / "out" / "bands.png").read_bytes().startswith(b"\x89PNG")
