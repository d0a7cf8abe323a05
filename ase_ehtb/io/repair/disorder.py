"""From a disordered crystal to whole atoms, and advice on which method to ask for."""

from dataclasses import replace

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.checks import check_contacts
from ase_ehtb.io.cif.crystal import Crystal
from ase_ehtb.io.cif.disorder import keep_majority, partial_text
from ase_ehtb.io.repair.alternatives import find_alternatives
from ase_ehtb.io.repair.average import average
from ase_ehtb.io.repair.ions import find_ions
from ase_ehtb.io.repair.ordered import AVERAGE, SUPERCELL, Ordered
from ase_ehtb.io.repair.supercell import supercell

_MOST_STUDIED = 3000  # atoms; a refusal of more gives general advice, and quickly


def make_ordered(crystal: Crystal, method: str, unlocated: float = 0) -> Ordered:
    """Return whole atoms; `unlocated` is the H per cell that the sites lack."""
    if all(site.is_full for site in crystal.sites):
        return Ordered(crystal)
    if method == "majority":
        notes: list[str] = []
        kept = keep_majority(crystal, notes)
        return Ordered(kept, notes=tuple(notes), patch="only the majority of each site kept")
    options = find_alternatives(crystal)
    if not len(options.shares):
        raise StructureError("There are no atoms: every occupancy is 0. Correct them.")
    ordered = Ordered(options.crystal, notes=("They add up to whole atoms, or to none.",))
    if options.pieces:
        ions = find_ions(options, unlocated)
        ordered = (average if method == "average" else supercell)(options, ions)
    check_contacts(ordered.crystal)
    first, *rest = ordered.notes
    return replace(ordered, notes=(f"{partial_text(crystal.sites)} {first}", *rest))


def advice(crystal: Crystal | None, unlocated: float = 0) -> str:
    """Say which method suits a disordered crystal, the best first."""
    best = (
        f"Pass {SUPERCELL} for a small ordered cell of this composition, or {AVERAGE} for one cell "
        "with its bands filled to match."
    )
    if crystal is not None and len(crystal.owners) <= _MOST_STUDIED:
        try:
            best = _best_method(crystal, unlocated) or best
        except StructureError as fault:
            return str(fault)
    return (
        f"A calculation needs whole atoms. {best} (--disorder majority only drops the minor "
        "atoms, whatever that does to the electron count.)"
    )


def _best_method(crystal: Crystal, unlocated: float) -> str | None:
    options = find_alternatives(crystal)
    if not options.pieces:
        return None
    ions = find_ions(options, unlocated)
    try:
        ordered = average(options, ions)
    except StructureError:
        return f"Pass {SUPERCELL} for a small ordered cell of this composition."
    true, counts = options.contents(), ordered.crystal.counts()
    if ions.organic.any() and all(abs(counts.get(e, 0) - n) < 0.02 for e, n in true.items()):
        return f"These are conformers: pass {AVERAGE} to keep the likeliest, or {SUPERCELL}."
    doped = not ions.balanced and ordered.charge and not (ions.ionic and ions.inert)
    if doped and not ions.organic.any():
        return (
            f"This one is doped or alloyed: pass {AVERAGE} for one cell with its bands filled to "
            f"match, or {SUPERCELL} for a small ordered cell of this composition."
        )
    return None
