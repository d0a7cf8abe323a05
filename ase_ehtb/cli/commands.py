"""The table of commands: each one's purpose, workflow and flags.

A workflow gets its command's flags as keywords, where `source` stands for the file with the
structure and calculator flags. `main` adds --json, and saves and prints the `Report`.
"""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from ase_ehtb.cli import options
from ase_ehtb.cli.console import batch_bar
from ase_ehtb.cli.options import Add, fraction, number_or_name


class Command(NamedTuple):
    """One subcommand."""

    add_flags: Callable[[ArgumentParser], None]
    workflow: str  # "module.function" in `workflows`; loaded late, so that --help needs no NumPy
    purpose: str
    watch: Callable[[], AbstractContextManager[None]] = nullcontext  # its own progress display


def _on_file(parser: ArgumentParser, group: str, **file: Any) -> Add:
    """Add the flags of a command on a structure file, and return the `add` for its own."""
    add = parser.add_argument_group(group).add_argument
    options.add_file(parser, **file)
    return add


def _run(parser: ArgumentParser) -> None:
    add = _on_file(parser, "bands and curves")
    options.add_path(add)
    add("--by", choices=("element", "shell", "total"), help="how to split the DOS")
    add("--integrated", action="store_true", help="draw the integrated DOS too")
    add("--coop", action="store_true", help="add a COOP panel; --bonds and --distance imply it")
    add("--html", action="store_true", help="also write report.html, to explore and share")
    options.add_scheduler(add)
    options.add_bonds(parser)
    options.add_curves(parser)


def _gaps(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="CIFs, or any files that ASE reads")
    add("-o", "--output", metavar="DIR", help="folder (default: gap_ehtb)")
    options.add_structure(parser)


def _fat_bands(parser: ArgumentParser) -> None:
    add = _on_file(parser, "bands")
    text = "element, shell or orbital; or groups such as 'Mo dz2' 'Mo dxy + Mo dx2-y2' S"
    add("--by", nargs="+", metavar="GROUP", help=text)
    options.add_path(add, crossings=True)
    add = options.add_figure(parser, "from the Fermi level")
    add("--scale", type=float, default=1.0, help="a factor on the thickness")


def _joined_bands(parser: ArgumentParser) -> None:
    options.add_path(_on_file(parser, "bands"), crossings=True)
    options.add_figure(parser, "from the Fermi level")


def _characters(parser: ArgumentParser) -> None:
    options.add_point(_on_file(parser, "levels (default: at Γ)"))
    options.add_figure(parser, "absolute")


def _orbital(parser: ArgumentParser) -> None:
    add = _on_file(parser, "levels (default: the HOMO at Γ)")
    text = "indices from 0, or names such as HOMO-1 and LUMO"
    add("--level", type=number_or_name, nargs="+", default=["HOMO"], help=text)
    options.add_point(add)
    text = "default: real, but abs in the cube file of a complex state"
    add("--part", choices=("real", "imag", "abs", "density"), help=text)
    add = parser.add_argument_group("cube file").add_argument
    add("--spacing", type=float, metavar="Å", help="between points (default: 0.12 or less)")
    add("--margin", type=float, metavar="Å", help="about the atoms, along non-periodic axes")
    add("--repeat", type=int, nargs=3, default=1, metavar="N", help="cells along each axis")
    add = options.add_figure(parser)
    text = "xy, xz, yz, or three atoms' indices (default: a telling one)"
    add("--plane", type=number_or_name, nargs="+", help=text)
    add("--offset", type=float, default=0.0, metavar="Å", help="move the plane along its normal")
    add("--size", type=float, metavar="Å", help="the side of the picture")


def _walsh(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("distortion (without one, the files hold the images)")
    scans = group.add_mutually_exclusive_group()
    for name, letters in (("distance", "IJ"), ("angle", "IJK"), ("dihedral", "IJKL")):
        names, unit = (*letters, "FROM", "TO"), "Å" if name == "distance" else "°"
        text = f"scan this {name}, in {unit}; atoms count from 0"
        scans.add_argument(f"--{name}", type=float, nargs=len(names), metavar=names, help=text)
    group.add_argument("--steps", type=int, default=21, metavar="N", help="images in a scan (21)")
    add = _on_file(parser, "levels (default: at Γ)")
    parser.add_argument("more", nargs="*", metavar="FILE", help="further images, in order")
    parser.set_defaults(keep_cell=True)  # the images' primitive cells could differ
    options.add_point(add)
    text = "a smaller gap is a crossing (0.01)"
    add("--tolerance", type=float, default=0.01, metavar="EV", help=text)
    options.add_figure(parser, "absolute")


def _fermi(parser: ArgumentParser) -> None:
    add = _on_file(parser, "surface")
    add("--energy", type=float, metavar="EV", help="trace this energy, from the Fermi level")
    add("--zone", choices=("brillouin", "primitive"), default="brillouin", help="the zone drawn")
    add("--repeat", action="store_true", help="draw the neighbouring zones too")
    add("--velocity", action="store_true", help="colour by the Fermi velocity")
    add("--normal", type=float, nargs=3, metavar="X", help="Cartesian normal of a cross-section")
    text = "a fractional point of it, as in 1/2 1/2 1/2 (default: Γ)"
    add("--origin", type=fraction, nargs=3, metavar="K", help=text)
    options.add_resolution(add)
    options.add_figure(parser)


def _nesting(parser: ArgumentParser) -> None:
    add, switch = _on_file(parser, "nesting"), BooleanOptionalAction
    add("--temperature", type=float, default=100.0, metavar="K", help="in kelvin (default: 100)")
    add("--count", type=int, default=5, metavar="N", help="most peaks to list (default: 5)")
    add("--max-cells", type=int, default=12, metavar="N", help="largest supercell (default: 12)")
    add("--interband", action=switch, default=True, help="count pairs of different bands (default)")
    add("--path", help="draw χ0 along labels such as GXMG")
    options.add_resolution(add)
    options.add_figure(parser)


def _masses(parser: ArgumentParser) -> None:
    add = _on_file(parser, "masses")
    add("--band", type=int, metavar="N", help="a band, from 0 (default: those at the band edges)")
    options.add_point(add)
    add("--direction", type=float, nargs=3, metavar="X", help="a Cartesian direction to add")
    options.add_figure(parser)


def _carriers(parser: ArgumentParser) -> None:
    add, unit = _on_file(parser, "carriers"), "per cm³ (cm² in a layer, cm in a chain)"
    add("--temperatures", type=float, nargs="+", metavar="K", help="kelvin (default: 50 to 1000)")
    add("--donors", type=float, default=0.0, metavar="N", help=f"ionised donors {unit}")
    add("--acceptors", type=float, default=0.0, metavar="N", help="ionised acceptors, likewise")
    options.add_resolution(add)
    options.add_figure(parser)


def _tc(parser: ArgumentParser) -> None:
    text = "a metal, unless --coupling is given"
    add = _on_file(parser, "McMillan's formula", nargs="?", help=text)
    add("--debye", type=float, required=True, metavar="K", help="Debye temperature in kelvin")
    add("--mu-star", type=float, default=0.1, metavar="X", help="Coulomb μ* (default: 0.1)")
    add("--coupling", type=float, metavar="X", help="λ, if it is known")
    add("--i-squared", type=float, metavar="X", help="⟨I²⟩ in eV²/Å², to get λ from FILE's n(E_F)")
    add("--omega-squared", type=float, metavar="X", help="⟨ω²⟩ in K² (default: Θ²/2)")
    add("--mass", type=float, metavar="AMU", help="M (default: the atoms' mean mass)")
    options.add_figure(parser)


def _spin(parser: ArgumentParser) -> None:
    add = _on_file(parser, "states")
    parser.set_defaults(spinpol=True)  # so that the primitive cell keeps the file's moments apart
    add(
        "--q",
        type=fraction,
        nargs=3,
        help="this spin wave, not the doubled cells, as in 1/2 1/2 1/2",
    )
    add(
        "--orders",
        type=int,
        default=6,
        metavar="N",
        help="the most antiparallel orders (default: 6)",
    )
    add("--fixed", type=float, nargs="+", metavar="M", help="total moments of the cell computed")
    options.add_figure(parser)


def _peierls(parser: ArgumentParser) -> None:
    add = _on_file(parser, "distortion")
    add("--q", type=fraction, nargs=3, required=True, help="of the cell computed, as in 1/2 0 0")
    add("--direction", type=float, nargs="+", metavar="X", help="x y z, once or for each atom")
    add("--phase", type=float, default=0.0, metavar="RAD", help="of the wave at the first atom")
    add("--amplitudes", type=float, nargs="+", metavar="Å", help="default: 0 to 0.1")
    add("--temperatures", type=float, nargs="+", metavar="K", help="default: that of --smearing")
    add("--stiffness", type=float, default=0.0, metavar="K", help="eV/Å²; costs K·amplitude²/2")
    options.add_figure(parser)


def _charge(text: str) -> tuple[str, float]:
    formula, sign, charge = text.partition("=")
    if not sign:
        raise ArgumentTypeError(f"expected an entry like I3=-1, not {text!r}")
    return formula, fraction(charge)


def _transfer(parser: ArgumentParser) -> None:
    add = _on_file(parser, "molecules")
    text = "HOMO (default), LUMO, several as in HOMO-1 HOMO, or by molecule as in C12H4N4=LUMO"
    add("--orbital", nargs="+", default=["HOMO"], metavar="NAME", help=text)
    text = "of molecules and ions, as in FeCl4=-1 (default: counter-ions close their shells)"
    add("--charges", type=_charge, nargs="+", metavar="FORMULA=Q", help=text)
    text = "atoms are bonded within this many times their covalent radii (default: 1.2)"
    add("--scale", type=float, default=1.2, metavar="X", help=text)
    add("--nesting", action="store_true", help="find the nesting vectors of these bands too")
    options.add_path(add)
    options.add_figure(parser)


def _gap(text: str) -> float | None:
    try:
        return None if text == "-" else float(text)
    except ValueError:
        raise ArgumentTypeError(
            f"expected a gap in eV or -, not {text!r}; put the files before the flags"
        ) from None


def _fit(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "a pymatgen band structure as JSON, a vasprun.xml, or a structure that has a --gap"
    add("files", metavar="FILE", nargs="+", help=text)
    add("--gap", type=_gap, nargs="+", metavar="EV", help="one for each FILE; - for none")
    add("--structure", nargs="+", metavar="FILE", help="for bands that hold none; - to skip one")
    add("-o", "--output", metavar="DIR", help="folder (default: fit_ehtb)")
    add("--start", metavar="BASIS", help="bands-1 (default), classic, or a CSV file")
    add("--vary", nargs="+", choices=("levels", "exponents", "k"), help="default: all three")
    add("--elements", nargs="+", metavar="EL", help="fit only these")
    text = "eV of bands to fit below and above the gap (default: 7.5 4)"
    add("--window", type=float, nargs=2, metavar=("BELOW", "ABOVE"), help=text)
    add("--restraint", type=float, metavar="EV2", help="pull towards the start (default: 1e-5)")
    add("--max-steps", type=int, metavar="N", help="most evaluations (default: 400)")
    options.add_figure(parser)


def _batch(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="structure files, folders or ASE databases")
    add("--db", required=True, metavar="FILE.db", help="ASE database to write, or to go on with")
    add("-j", "--jobs", type=int, metavar="N", help="structures at a time (default: all cores)")
    add("--timeout", type=float, metavar="S", help="seconds allowed for one structure")
    add("--csv", metavar="FILE", help="write the main columns to a CSV file too")
    options.add_scheduler(add, "structures")
    add("--bands", action="store_true", help="store each band structure")
    add("--dos", action="store_true", help="store each density of states")
    add("--gap", action="store_true", help="compute each as `ehtb gap` does, with the interval")
    options.add_structure(parser)
    options.add_calculator(parser)


def _frontier(parser: ArgumentParser) -> None:
    add = _on_file(parser, "levels, always of the cell in the file")
    parser.set_defaults(keep_cell=True)  # a large cell is slow to reduce, and seldom reduces
    add("--count", type=int, metavar="N", help="levels on each side of E_F (default: 4)")
    add("--k", nargs="+", metavar="K", help="a label, or fractions such as 1/3 1/3 0 (default: Γ)")
    add("--bands", action="store_true", help="follow the levels along a path")
    add("--path", help="labels such as GX, or primitive-zone (default: the lattice's path)")
    add("--npoints", type=int, metavar="N", help="points on the path (default: 20)")
    options.add_scheduler(add)
    options.add_figure(parser)


def _populations(parser: ArgumentParser) -> None:
    add = _on_file(parser, "populations")
    text = "one electron in this level, at Γ or --k: an index from 0, HOMO, LUMO+1 …"
    add("--level", type=number_or_name, help=text)
    options.add_point(add, spin=None)
    tables = ("atom", "shell", "orbital", "bond", "orbital-pair")
    text = "print this table (default: atom, shell and bond); all are written as CSV"
    add("--by", choices=tables, action="append", help=text)
    options.add_bonds(parser)
    options.add_figure(parser)


def _curves(parser: ArgumentParser) -> None:
    add = _on_file(parser, "curves")
    add("--by", choices=("bond", "elements", "shell", "orbital"), help="how to split the curves")
    options.add_bonds(parser)
    options.add_curves(parser)


def _fragments(parser: ArgumentParser) -> None:
    add = _on_file(parser, "fragments (a solid's diagram is at Γ or --k)")
    parser.set_defaults(keep_cell=True)  # the fragments count the atoms of the file
    text = "each fragment's atoms in the file, from 0, as in 0,2-4; elements, as in C,O; or rest"
    add("--fragments", nargs="+", action="extend", required=True, metavar="ATOMS", help=text)
    add("--charges", type=float, nargs="+", metavar="Q", help="of the separate fragments")
    options.add_point(add)
    text = "draw the DOS and COOP of these, as in 1:4 1:5-6 (default in a solid: the smallest "
    text += "fragment's frontier orbitals)"
    add("--project", nargs="+", action="extend", metavar="ORBITALS", help=text)
    options.add_curves(parser)


COMMANDS = {
    "run": Command(_run, "run.run", "bands, density of states, charges and gap of one structure"),
    "gap": Command(_gaps, "gap.run_gap", "band gaps of crystals from bands-2, with error bars"),
    "fat-bands": Command(_fat_bands, "bands.run_fat_bands",
        "bands with the share of each element, shell or orbital"),
    "joined-bands": Command(_joined_bands, "bands.run_joined_bands",
        "bands followed through true crossings, and apart at avoided ones"),
    "characters": Command(_characters, "levels.run_characters",
        "symmetry labels and characters of the levels of a molecule or a k-point"),
    "orbital": Command(_orbital, "levels.run_orbital", "a level as a cube file and a contour plot"),
    "walsh": Command(_walsh, "walsh.run_walsh", "levels and band energy along a distortion"),
    "fermi": Command(_fermi, "metals.run_fermi",
        "Fermi surface: sheets, cross-sections, orbits and a BXSF file"),
    "nesting": Command(_nesting, "metals.run_nesting",
        "the Lindhard function and the nesting vectors of a metal"),
    "masses": Command(_masses, "masses.run_masses",
        "effective masses at the band edges, or of any band at any point"),
    "carriers": Command(_carriers, "masses.run_carriers",
        "carrier densities and chemical potential against temperature"),
    "tc": Command(_tc, "metals.run_tc",
        "McMillan's estimate of a superconducting transition temperature"),
    "spin": Command(_spin, "instabilities.run_spin",
        "find the magnetic order: non-magnetic, parallel, antiparallel or of fixed moment"),
    "peierls": Command(_peierls, "instabilities.run_peierls",
        "energy gain and gap of a frozen distortion, against amplitude and temperature"),
    "transfer": Command(
        _transfer,
        "transfer.run_transfer",
        "transfer integrals between molecules, and the bands of one orbital on each",
    ),
    "fit": Command(_fit, "fit.run_fit", "fit parameters to band structures or gaps"),
    "batch": Command(_batch, "batch.driver.report_batch",
        "many structures into one ASE database, on all cores or a cluster", batch_bar),
    "frontier": Command(_frontier, "frontier.run_frontier",
        "levels or bands about the Fermi level of a very large cell"),
    "populations": Command(_populations, "bonding.run_populations",
        "Mulliken populations by orbital, shell, atom and bond"),
    "coop": Command(_curves, "bonding.run_curves", "overlap population curves (COOP) of bonds"),
    "cohp": Command(_curves, "bonding.run_curves", "Hamilton population curves (COHP) of bonds"),
    "cobi": Command(_curves, "bonding.run_curves", "bond index curves (COBI) of bonds"),
    "fragments": Command(_fragments, "fragments.run_fragments",
        "interaction diagram, and DOS and COOP on the orbitals of fragments"),
}  # fmt: skip
