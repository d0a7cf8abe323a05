"""Parameter tables as people and spreadsheets save them."""

import re

import pytest

from ase_ehtb.basis.basis import Basis
from ase_ehtb.errors import ParameterError

TABLE = """element,valence_electrons,n,l,hii_eV,zeta1,c1,zeta2,c2
Ti,4,4,s,-8.97,1.075,1.0,,
Ti,4,4,p,-5.44,1.075,1.0,,
Ti,4,3,d,-10.81,4.55,0.4206,1.4,0.7839
"""
SAME = {
    "semicolons": TABLE.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
    "unicode text": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title": "Paramètres,,,\n,,,\n".encode("cp1252") + TABLE.encode() + b",,,\n",
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', TABLE).replace("-", "−").encode(),
    "words": TABLE.replace("hii_eV", "Hii (eV)").replace("zeta", "Zeta ").encode(),
    "remarks": TABLE.replace("c2\n", "c2,source\n").replace("39\n", "39,table 2\n").encode(),
    "fenced": f"```csv\n{TABLE}```\n".encode(),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_parameters_however_they_are_saved(tmp_path, form):
    (tmp_path / "own.csv").write_bytes(SAME[form])
    assert Basis.load(tmp_path / "own.csv")["Ti"] == Basis.load("classic")["Ti"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("zeta2,c2", "exp2,coef2", "line 4.*unknown column 'exp2'"),
        ("hii_eV", "hii_Ry", "lacks hii_eV"),
        ("-8.97", "(8.97)", "line 2.*must be a number"),
        ("0.4206", "0,4206", "decimal point"),
    ],
)
def test_refused(tmp_path, old, new, cause):
    (tmp_path / "own.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(ParameterError, match=cause):
        Basis.load(tmp_path / "own.csv")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_note_over_several_lines(tmp_path, end):
    head = "element,valence_electrons,n,l,hii_eV,zeta1,note\n"
    note = 'fitted, see\n\n# 2 of "the book"'
    text = head + 'H,1,1,s,-13.6,1.3,"' + note.replace('"', '""') + '"\nHe,2,1,s,-23.4,1.7,\n'
    (tmp_path / "a.csv").write_bytes(text.replace("\n", end).encode())
    basis = Basis.load(tmp_path / "a.csv")
    assert basis["H"].note == note and basis["He"].shells[0].hii == -23.4
    stray = head + 'H,1,1,s,-13.6,1.3,"open\nHe,2,1,s,-23.4,1.7,5" disk\n'
    (tmp_path / "a.csv").write_text(stray)
    assert Basis.load(tmp_path / "a.csv")["He"].shells[0].hii == -23.4
