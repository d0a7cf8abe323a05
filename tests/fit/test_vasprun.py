"""A vasprun.xml is read whatever KPOINTS file lies beside it."""

import numpy as np
import pytest

from ase_ehtb.fit.files import read_bands

POINTS = [(0, 0, 0), (0.25, 0, 0), (0.5, 0, 0)]
LEVELS = [(-5, 3), (-4, 2.5), (-3, 2)]
LINE = "path\n3\nLine-mode\nReciprocal\n0 0 0{}\n0.5 0 0{}\n"


def varray(name, rows):
    body = "".join(f"<v>{' '.join(map(str, row))}</v>" for row in rows)
    return f'<varray name="{name}">{body}</varray>'


def structure(name):
    crystal = f"<crystal>{varray('basis', 3.0 * np.eye(3))}</crystal>"
    return f'<structure name="{name}">{crystal}{varray("positions", [(0, 0, 0)])}</structure>'


def vasprun():
    settings = '<i type="int" name="NELM">60</i><i type="int" name="ISPIN">1</i>'
    energy = "".join(f'<i name="{name}">-1.0</i>' for name in ("e_fr_energy", "e_wo_entrp"))
    energy = f'<energy>{energy}<i name="e_0_energy">-1.0</i></energy>'
    sets = "".join(f"<set><r>{low} 1.0</r><r>{high} 0.0</r></set>" for low, high in LEVELS)
    return f"""<modeling><generator><i type="string" name="version">6.3.0</i></generator>
<incar>{settings}</incar>
<kpoints>{varray("kpointlist", POINTS)}{varray("weights", [[1 / 3]] * 3)}</kpoints>
<parameters>{settings}</parameters>
<atominfo><array name="atoms"><set><rc><c>Be</c><c>1</c></rc></set></array>
<array name="atomtypes"><set><rc><c>1</c><c>Be</c><c>9.0</c><c>2.0</c><c>PAW Be</c></rc></set>
</array></atominfo>{structure("initialpos")}
<calculation><scstep>{energy}</scstep>{structure("step")}{energy}
<eigenvalues><array><set><set comment="spin 1">{sets}</set></set></array></eigenvalues>
<dos><i name="efermi">0.0</i><total><array><set><set comment="spin 1"><r>0 0 0</r><r>1 0 0</r>
</set></set></array></total></dos></calculation>{structure("finalpos")}</modeling>"""


@pytest.mark.parametrize(
    ("kpoints", "labels"),
    [(LINE.format("", ""), set()), ("", set()), (LINE.format(" ! G", " ! X"), {"G", "X"})],
    ids=["unlabelled", "empty", "labelled"],
)
def test_kpoints_beside_a_vasprun(tmp_path, kpoints, labels):
    (tmp_path / "vasprun.xml").write_text(vasprun())
    (tmp_path / "KPOINTS").write_text(kpoints)
    bands = read_bands(tmp_path / "vasprun.xml")
    np.testing.assert_array_equal(next(iter(bands.bands.values())).T, LEVELS)
    assert set(bands.labels_dict) == labels
