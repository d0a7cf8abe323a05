"""`ehtb run --html`, as a browser shows it."""

import itertools
import json
import re
import shutil
import subprocess
import sys
from base64 import b64decode

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100, molecule
from ase.spacegroup import crystal
from matplotlib.transforms import Bbox

from ase_ehtb import Basis, __version__
from ase_ehtb.cli.main import main
from ase_ehtb.plot.page.space import structure_figure

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
QUIET += "--disable-component-update --disable-sync"
MARKUP = "<img src=x onerror=alert(1)><!--<script>&amp;"
WHERE = """([name, point]) => {
  const plot = document.querySelector("#states .plot"), box = plot.getBoundingClientRect();
  const {xaxis, yaxis} = plot._fullLayout, trace = plot.data.find(t => t.name.startsWith(name));
  return [box.x + xaxis._offset + xaxis.l2p(trace.x[point]),
          box.y + yaxis._offset + yaxis.l2p(trace.y[point])];
}"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("There is no Chromium on PATH.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield (running := playwright.chromium.launch(executable_path=program, args=QUIET.split()))
        running.close()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write the report of some atoms, and return its path."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())

    def run(atoms, *flags, name="in.xyz"):
        atoms.write(file := str(tmp_path / name), format="extxyz")
        assert main(["run", file, *" ".join(flags).split(), "--html", "-o", str(tmp_path)]) == 0
        assert "report.html" in json.loads((tmp_path / "summary.json").read_text())["files"]
        return tmp_path / "report.html"

    return run


@pytest.fixture
def visit(browser):
    """Open a report. It must raise no error and no dialogue, and ask for nothing else."""
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))

    def visit(path):
        page.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert faults == []


def point_at(page, name, point):
    page.locator("#states .plot").scroll_into_view_if_needed()
    page.mouse.move(*page.evaluate(WHERE, [name, point]))
    return page.locator("#states .hovertext").text_content()


def figures(path):
    return json.loads(re.search('type="application/json">(.*?)</script>', path.read_text())[1])


def salt_chain():
    return Atoms("LiF", [(0, 0, 0), (1.7, 0, 0)], cell=(3.4, 12, 12), pbc=(1, 0, 0))


def test_a_bands_character_is_found_by_pointing_and_zoom_is_linked(run, visit):
    page = visit(run(salt_chain(), "--coop --emin -12 --emax 12"))
    rows = np.genfromtxt(
        page.url[7:].replace("report.html", "bands.csv"), delimiter=",", names=True
    )
    summary = page.locator("#summary").inner_text()
    energy = rows["band_5_eV"][20] - float(re.search(r"Fermi level\s+(\S+)", summary)[1])
    said = point_at(page, "band 5", 20)  # the π band of Li, whose two orbitals share equally
    assert f"k = ({round(rows['k1'][20], 3):g}, 0, 0)" in said
    assert float(re.search(r"([\d.]+) eV", said)[1]) == pytest.approx(energy, abs=0.002)
    assert re.search(r"Li 2p (9\d|100)% \(py (\d+)%, pz \2%\)", said)

    def heights():
        curves = (page.locator(f"#states .{axis}y .js-line").first for axis in ("x2", "x3"))
        return np.array([curve.get_attribute("d") for curve in curves])

    before, (x, y) = heights(), page.evaluate(WHERE, ["band 5", 20])
    page.mouse.down()
    page.mouse.move(x + 100, y + 200, steps=2)
    page.mouse.up()
    page.wait_for_function("document.querySelector('#states .plot').layout.yaxis.range[0] > -12")
    assert (heights() != before).all()
    assert page.locator("#summary canvas").count() and not page.locator("#fermi").count()


def test_a_metals_fermi_surface_turns(run, visit):
    page = visit(run(bulk("Na"), "--kpts 8 8 8"))
    plot, eye = page.locator("#fermi .plot"), "plot => plot._fullLayout.scene.camera.eye"
    plot.hover()
    before, box = plot.evaluate(eye), plot.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2, steps=3)
    page.mouse.up()
    assert plot.evaluate(eye) != pytest.approx(before, abs=0.1)
    assert "50% full" in plot.text_content()


def test_a_molecules_levels_and_texts_that_look_like_markup(run, visit, tmp_path):
    folder = tmp_path / "<"
    folder.mkdir()
    Basis.load().write(basis := folder / "script><b>mine.csv")  # its path holds </script>
    name = f"{MARKUP}.xyz"
    page = visit(run(molecule("H2O"), f"--basis {basis} --smearing 1.01", name=name))
    assert re.search(r"HOMO.*O 2p 100% \(px 100%\)", point_at(page, "level 3", 4))
    assert name in page.locator("header").inner_text() and name in page.title()
    assert str(basis) in page.locator("#methods").inner_text()
    assert "smearing is 1.01" in page.locator(".warning").first.inner_text()
    assert not page.locator("img, section b").count()


def test_a_label_stays_text_in_plotly(run, visit, monkeypatch):
    odd = '</script><a href="x">$X$</a>%{y}'
    monkeypatch.setattr("ase_ehtb.plot.page.states.point_text", lambda label: label and odd)
    page = visit(run(salt_chain()))
    assert page.locator("#states .xtick").first.text_content() == odd
    assert not page.locator("#states .cartesianlayer a").count()
    texts = page.evaluate("document.querySelector('#states .plot').data[0].text[0]")
    assert "&lt;a href" in texts


@pytest.mark.parametrize(
    ("flags", "states", "words"),
    [
        ("--moments 2 --stoner Ni=0.9 --hubbard Ni=3", 18, "U − J = 3 eV (Ni 3d)"),
        ("--soc", 18, "ξ L·S, with ξ = 0."),
        (
            "--k-constant 2 --no-weighted --width 0.2",
            9,
            "unweighted Wolfsberg–Helmholz formula with K = 2.",
        ),
    ],
)
def test_each_kind_of_spin_and_its_methods(run, flags, states, words):
    path = run(Atoms("Ni", cell=(2.6, 12, 12), pbc=(1, 0, 0)), flags, "--kpts 12 1 1 --emax 90")
    figure, methods = figures(path)["states"], path.read_text().split('id="methods"')[1][:2000]
    bands = [
        np.frombuffer(b64decode(t["shares"]), np.int8) for t in figure["data"] if "shares" in t
    ]
    shells = np.reshape(bands, (states, -1, figure["rows"]))[..., [s[1] for s in figure["shells"]]]
    assert [name for name, *_ in figure["shells"]] == ["Ni 4s", "Ni 4p", "Ni 3d"]
    assert np.abs(shells.sum(axis=2) - 100).max() <= 2
    assert shells.sum(axis=0) / states * 9 == pytest.approx(0 * shells[0] + [100, 300, 500], abs=5)
    for word in (words, "“classic”", "Monkhorst–Pack mesh of 12×1×1", f"ase-ehtb {__version__}"):
        assert word in methods


def test_a_crystal_of_30_atoms_stays_under_10_megabytes(run):
    atoms = bulk("Si") * (5, 3, 1)
    atoms.symbols = ["Si", "P", "Al", "C", "Ge", "Ga", "As", "S", "Mg", "B"] * 3
    atoms.symbols[[0, 11]] = ["N", "Al"]
    path = run(atoms, "--kpts 1 1 1 --coop --emin -30 --emax 60 --by shell")
    assert path.stat().st_size < 10e6
    assert sum("shares" in trace for trace in figures(path)["states"]["data"]) > 110


def test_a_fine_fermi_surface_is_thinned_and_keeps_its_shape(run, monkeypatch):
    monkeypatch.setattr("ase_ehtb.plot.page.space._MOST_TRIANGLES", 2000)
    mesh = figures(run(bulk("Na"), "--kpts 8 8 8"))["fermi"]["data"][-1]
    corners = np.transpose([mesh[x] for x in "xyz"])[np.transpose([mesh[i] for i in "ijk"])]
    assert 500 < len(corners) <= 2000
    volume = np.abs(np.linalg.det(corners)).sum() / 6  # the zone's is 2, with its corner H at 1
    assert volume == pytest.approx(1, rel=0.05)


def covered_nickel():
    slab = fcc100("Ni", (1, 1, 2), vacuum=5)
    add_adsorbate(slab, "O", 0.9, "hollow")
    return slab


def dimer(metal, length, ligand, distance):
    """Two squares of ligands, face to face."""
    square = [(0, 0), (distance, 0), (-distance, 0), (0, distance), (0, -distance)]
    return Atoms(f"{metal}{ligand}4" * 2, [(x, y, z) for z in (0, length) for x, y in square])


RUTILE = crystal("TiO", [(0, 0, 0), (0.305, 0.305, 0)], spacegroup=136, cell=[4.594, 4.594, 2.959])
ZIRCON = crystal(
    "ZrSiO",
    [(0, 0.75, 0.125), (0, 0.25, 0.375), (0, 0.066, 0.195)],
    spacegroup=141,
    setting=2,
    cell=[6.607, 6.607, 5.982],
)
BRIDGED = Atoms("Mo2Cl2", [(1.3, 0, 0), (-1.3, 0, 0), (0, 2.1, 0), (0, -2.1, 0)])


@pytest.mark.parametrize(
    ("atoms", "bonds"),
    [
        (bulk("NiO", "rocksalt", 4.17, cubic=True), "Ni–O"),
        (bulk("OLi2", "fluorite", 4.61, cubic=True), "Li–O"),
        (bulk("CsCl", "cesiumchloride", 4.12), "Cl–Cs"),
        (RUTILE, "O–Ti"),
        (ZIRCON, "O–Si O–Zr"),
        (bulk("Ni", cubic=True), "Ni–Ni"),
        (bulk("NiAl", "cesiumchloride", 2.88), "Al–Ni Ni–Ni"),
        (covered_nickel(), "Ni–Ni Ni–O"),
        (dimer("Mn", 2.9, "C", 1.85), "C–Mn Mn–Mn"),
        (BRIDGED, "Cl–Mo Mo–Mo"),
        (molecule("H2O"), "H–O"),
        (Atoms("Na"), ""),
    ],
)
def test_sticks_are_bonds_and_no_contacts_of_cations(atoms, bonds):
    solids = structure_figure(atoms, atoms.cell.array, [""] * len(atoms))["data"][0]["solids"]
    sticks = [solid[2].split()[0].split("–") for solid in solids if len(solid) == 5]
    assert {"–".join(sorted(ends)) for ends in sticks} == set(bonds.split())


def test_the_methods_give_the_gaussian_that_the_curve_has(run):
    path = run(Atoms("He"), "--width 0.3")
    sigma, full = re.search(r"σ = (\S+) eV .*? maximum (\S+) eV", path.read_text()).groups()
    curve = np.genfromtxt(path.with_name("dos.csv"), delimiter=",", names=True)
    energies, dos = curve["energy_minus_fermi_eV"], curve["total"]
    assert float(sigma) == pytest.approx(np.cov(energies, aweights=dos, ddof=0) ** 0.5, rel=0.01)
    assert float(full) == pytest.approx(np.ptp(energies[dos > dos.max() / 2]), rel=0.02)


def test_plotly_is_loaded_only_when_asked_for():
    code = "import sys, ase_ehtb.workflows.run; assert not [m for m in sys.modules "
    code += "if m.startswith(('plotly', 'ase_ehtb.plot.page'))]"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("basis", ["classic", "bands-1", "bands-2"])
def test_the_methods_say_whether_levels_follow_the_surroundings(run, basis):
    text = run(salt_chain(), f"--basis {basis} --kpts 4 1 1").read_text()
    assert ("depended on its surroundings" in text) == (basis != "classic")


@pytest.mark.parametrize(("name", "flags"), [("H2O", ""), ("O2", "--stoner O=1 --coop --emax 20")])
def test_frontier_labels_stand_level_with_their_levels(name, flags, run, visit):
    page = visit(run(molecule(name), flags))
    traces = "document.querySelector('#states .plot').data.map(trace => trace.name)"
    page.wait_for_selector("#states .annotation-text")
    names, boxes = page.evaluate(traces), []
    for word in ("HOMO", "LUMO"):
        levels = [own for own in names if f" {word}," in own]
        labels = page.locator("#states .annotation-text", has_text=word).all()
        for level, text in zip(levels, labels, strict=True):
            boxes.append(box := text.bounding_box())
            height = page.evaluate(WHERE, [level, 4])[1]
            assert box["y"] + box["height"] / 2 == pytest.approx(height, abs=3)
    assert len(boxes) >= 2
    areas = [Bbox.from_bounds(*(b[key] for key in ("x", "y", "width", "height"))) for b in boxes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(areas, 2))
