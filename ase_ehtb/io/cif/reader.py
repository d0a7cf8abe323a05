"""Reading one CIF: try each setting that the file allows, and keep the one that fits."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from ase_ehtb.errors import LimitError, StructureError
from ase_ehtb.io.cif import checks
from ase_ehtb.io.cif.crystal import Crystal, cell_of, check_atom_count, expand
from ase_ehtb.io.cif.disorder import check_occupancies, keep_majority, partial_text
from ase_ehtb.io.cif.document import Block, structure_block
from ase_ehtb.io.cif.formula import formula_text, read_formula, read_units
from ase_ehtb.io.cif.hydrogen import formula_hydrogen, unlocated_hydrogen, wanted_hydrogen
from ase_ehtb.io.cif.magnetic import read_magnetic_group, read_moments
from ase_ehtb.io.cif.settings import Setting, read_metric, read_settings, refuse_modulated
from ase_ehtb.io.cif.sites import Site, apparent_elements, read_sites
from ase_ehtb.io.repair.disorder import advice, make_ordered
from ase_ehtb.io.repair.hydrogen import add_hydrogen, may_lack_hydrogen
from ase_ehtb.structure.patches import mark_patched

_BEARERS = {"C", "N", "O"}


@dataclass(frozen=True, eq=False)
class _Entry:
    """What a block says whatever its setting, and what the caller asks to be done about it."""

    metric: np.ndarray
    sites: list[Site]
    claims: checks.Claims
    disorder: str
    missing_atoms: str


@dataclass(frozen=True, eq=False)
class _Reading:
    setting: Setting
    crystal: Crystal  # with every partly occupied position
    support: int  # how many of the file's cross-checks agree, less those that do not
    notes: list[str]
    lacks_hydrogen: bool


def read_cif(
    text: str, block: str | int | None, *, disorder: str, missing_atoms: str
) -> tuple[Atoms, list[str]]:
    """Return the crystal in a CIF's text, and the warnings that go with it."""
    data = structure_block(text, block)
    check_atom_count(max(map(data.rows, ("_atom_site_fract_x", "_atom_site_cartn_x"))), slack=2)
    metric = read_metric(data)
    refuse_modulated(data)
    magnetic = read_magnetic_group(data)
    settings = read_settings(data, metric, magnetic.operations if magnetic else None)
    notes: list[str] = []
    formula = read_formula(data, apparent_elements(data), notes)
    sites = read_sites(data, cell_of(metric), formula, notes)
    density = data.hint("_exptl_crystal_density_diffrn") or data.hint("_exptl_crystal_density_meas")
    claims = checks.Claims(formula, read_units(data, formula), density)
    entry = _Entry(metric, sites, claims, disorder, missing_atoms)
    if check_occupancies(sites) and disorder == "refuse":
        raise StructureError(_disorder_refusal(entry, settings))
    reading = _choose(entry, settings)
    crystal = replace(reading.crystal, moments=read_moments(data, reading.crystal, magnetic, notes))
    ordered = make_ordered(crystal, disorder, unlocated_hydrogen(crystal, claims))
    notes += [*ordered.notes, *reading.notes, *_cell_notes(data, metric, reading)]
    checks.note_short_contacts(ordered.crystal, notes)
    atoms = ordered.atoms()
    if any(note.startswith("Atoms are missing") for note in notes):
        mark_patched(atoms, "missing atoms ignored")
    if missing_atoms == "add-hydrogen" and (
        reading.lacks_hydrogen or (not formula and may_lack_hydrogen(atoms))
    ):
        atoms = add_hydrogen(atoms, wanted_hydrogen(data, crystal, ordered, claims), notes)
    return atoms, notes


def _disorder_refusal(entry: _Entry, settings: list[Setting]) -> str:
    """Name the sites, and all the flags that it will take to read the file."""
    crystal, unlocated = None, 0.0
    with contextlib.suppress(StructureError, LimitError):
        lenient = replace(entry, disorder="supercell", missing_atoms="ignore")
        crystal = _choose(lenient, settings).crystal
        unlocated = unlocated_hydrogen(crystal, entry.claims)
    message = f"{partial_text(entry.sites)} {advice(crystal, unlocated)}"
    if unlocated and entry.missing_atoms == "refuse":
        message += f" H is missing as well, so also pass {checks.ADD_HYDROGEN}."
    return message


def _read_as(entry: _Entry, setting: Setting) -> _Reading:
    notes = [setting.doubt] if setting.doubt else []
    claims, order = entry.claims, len(setting.operations)
    crystal = average = expand(entry.sites, setting.operations, entry.metric)
    if entry.disorder == "majority":
        checks.check_contacts(keep_majority(average, []))
    elif any(full := np.array([site.is_full for site in average.atom_sites()])):
        checks.check_contacts(average.subset(full))
    sites, lenient = entry.sites, entry.missing_atoms == "ignore"
    if lacking := _lacking_hydrogen(average, entry):
        # The rest of the file is checked without its H.
        bare = [replace(site, bears_hydrogen=False) for site in average.sites]
        average = replace(average, sites=bare).subset(average.atoms().numbers != 1)
        sites = [site for site in sites if site.element != "H"]
        claims = replace(claims, formula={e: n for e, n in claims.formula.items() if e != "H"})
    if missing := checks.missing_atoms(average, sites, claims):
        message = checks.missing_message(missing, ignored=lenient)
        if not lenient:
            raise StructureError(message)
        notes.append(message)
    if lacking and entry.missing_atoms != "add-hydrogen":
        message = checks.missing_message(lacking, ignored=lenient, hydrogen=True)
        if not lenient:
            raise StructureError(message)
        notes.append(message)
    checks.check_formula(average, claims, notes, lenient=lenient)
    vacancies = not all(site.is_full for site in average.sites)  # the formula may be a nominal one
    checks.check_counts(average, claims, order, notes, lenient=lenient or vacancies)
    wrong = checks.wrong_multiplicities(average, order)
    votes = [
        checks.units_agree(average, claims),
        checks.density_agrees(average, claims),
        None if wrong is None else not wrong,
        checks.ratios_agree(average.contents(), claims.formula),
    ]
    return _Reading(setting, crystal, votes.count(True) - votes.count(False), notes, bool(lacking))


def _lacking_hydrogen(crystal: Crystal, entry: _Entry) -> str | None:
    """Say how the file shows that H is missing, if it is, from atoms that could be given it."""
    contents, formula = crystal.contents(), entry.claims.formula
    if not _BEARERS & contents.keys() and entry.missing_atoms != "add-hydrogen":
        return None
    if contents.keys() <= {"H"}:
        return None
    sites = [site for site in entry.sites if site.element == "H" or site.position is not None]
    claims = replace(
        entry.claims, formula={e: n for e, n in formula.items() if e == "H" or e in contents}
    )
    if missing := checks.missing_atoms(crystal, sites, claims):
        return missing
    if not (count := unlocated_hydrogen(crystal, claims)):
        return None
    if entry.missing_atoms != "add-hydrogen":  # a slight or an unsure shortfall is only noted
        ordered = all(site.is_full for site in crystal.sites)
        if ordered and ("H" not in formula or checks.ratios_agree(contents, formula)):
            return None
        if entry.disorder == "majority" and not ordered:
            return None
    source = (
        f"the formula {formula_text(formula)}"
        if formula_hydrogen(crystal, claims)
        else "their names"
    )
    return f"the sites give {formula_text(contents)}, a mismatch of {count:.3g} H with {source}"


def _choose(entry: _Entry, settings: list[Setting]) -> _Reading:
    readings, faults = [], []
    for setting in settings:
        try:
            readings.append(_read_as(entry, setting))
        except StructureError as fault:
            if len(settings) == 1 or isinstance(fault, LimitError):
                raise
            faults.append(str(fault))
    if not readings:
        if len(set(faults)) == 1:
            raise StructureError(faults[0])
        raise StructureError(
            "No setting of the space group fits. "
            + " ".join(f"With {each.name}: {fault}" for each, fault in zip(settings, faults))
        )
    support = max(reading.support for reading in readings)
    best, *rest = (reading for reading in readings if reading.support == support)
    if others := [other for other in rest if not _same(best.crystal, other.crystal)]:
        outcomes = "; ".join(
            f"{each.setting.name} gives {formula_text(each.crystal.contents())}"
            for each in (best, *others)
        )
        raise StructureError(
            "The space group's origin or setting is ambiguous, and its readings are different "
            f"crystals: {outcomes}. Write the one meant as the symbol (such as "
            f"{others[-1].setting.name!r}), list all its operations, or give "
            "_chemical_formula_sum and _cell_formula_units_Z."
        )
    return best


def _same(first: Crystal, second: Crystal) -> bool:
    """Tell whether two readings have the same atoms at the same distances from each other."""
    if first.contents() != second.contents():
        return False
    reach = min(6.0, 3 * (abs(np.linalg.det(first.cell)) / len(first.owners)) ** (1 / 3))
    prints = []
    for crystal in (first, second):
        i, j, distances = crystal.pairs(reach + 1e-3 * np.pi)
        numbers = crystal.atoms().numbers
        low, high = np.sort([numbers[i], numbers[j]], axis=0)
        prints.append(np.sort(distances + 10 * (low + 200 * high)))
    return prints[0].shape == prints[1].shape and bool(np.all(abs(prints[0] - prints[1]) < 1e-3))


def _cell_notes(data: Block, metric: np.ndarray, reading: _Reading) -> list[str]:
    notes = []
    if (strain := reading.setting.operations.strain(metric)) > 0.002:
        notes.append(
            f"The cell breaks its symmetry ({reading.setting.name}) by {strain / 2:.1%}, and was "
            "averaged to fit it."
        )
    volume, stated = np.sqrt(np.linalg.det(metric)), data.hint("_cell_volume")
    if stated and abs(volume / stated - 1) > 0.02:
        notes.append(
            f"The cell's lengths and angles give {volume:.1f} Å³, but _cell_volume is {stated:g}. "
            "The lengths and angles were used; check them for a typing error."
        )
    if any(tag.startswith("_cell_wave_vector") and data.text(tag) for tag in data.tags()):
        notes.append("The crystal is modulated; only its average structure was read.")
    return notes
