"""One ordered cell, whose bands are filled as the disordered crystal fills them."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from ase.data import atomic_numbers
from scipy.sparse.csgraph import connected_components

from ase_ehtb.errors import StructureError
from ase_ehtb.io.cif.formula import formula_text
from ase_ehtb.io.occupancy import OCCUPANCY_TOLERANCE
from ase_ehtb.io.repair.alternatives import WHOLE, Alternatives
from ase_ehtb.io.repair.arrangement import Tiling, arrange, build
from ase_ehtb.io.repair.counts import Census
from ase_ehtb.io.repair.elements import group, is_transition_metal, oxidation_states
from ase_ehtb.io.repair.ions import LOCALISED, Ions, can_be_doped, imbalance_note
from ase_ehtb.io.repair.ordered import SUPERCELL, Ordered

_SPLIT = 0.6  # Å; positions within this of their centre are one site
_ALLOYED = 0.1  # of a site; an element with more, and the same charge, may well move the gap
_LARGE = 0.25  # electrons per cation or metal atom


def average(options: Alternatives, ions: Ions) -> Ordered:
    """Return the likeliest whole atoms, with the electrons of the others as the cell's charge."""
    census, tiling = Census.of(options), Tiling(np.eye(3, dtype=int))
    winners, positions = _plain_sites(options, ions.charges)
    winners |= _linked_sites(options, winners)
    goals = census.amounts.copy()
    for index, wins in winners.items():
        goals[options.pieces[index].kind] += wins - options.pieces[index].share
    for index, piece in enumerate(options.pieces):  # of two conformers, the likelier everywhere
        rivals = [options.pieces[other] for other, _ in options.rivals[index]]
        rides = index not in winners and options.crystal.site(piece.atoms[0]).element == "H"
        if (rides or len(piece.atoms) > 1) and max(each.share for each in (piece, *rivals)) > 0.51:
            goals[piece.kind] += (piece.share > 0.51) - piece.share
    there = arrange(options, tiling, census.nearest(1, goals), winners)
    present = options.fixed.astype(float)
    for piece in np.array(options.pieces)[there[:, 0]]:
        present[piece.atoms] = 1
    _check(options, ions, present, there[:, 0])

    moved = replace(options, crystal=replace(options.crystal, positions=positions))
    crystal = build(moved, tiling, there)
    extra = float(ions.charges @ (options.shares - present))
    trapped = not ions.balanced and _guests_hold_carriers(options, ions, present)
    if ions.balanced or trapped:
        extra -= ions.carriers
    extra = round(extra, 6) + 0.0
    true, host = options.contents(), crystal.counts()
    filling = f"{abs(extra):.3g} e⁻ {'more' if extra > 0 else 'fewer'}"
    change = f"{formula_text(true, 3)} as {formula_text(host)}" + f" with {filling}" * bool(extra)
    text = f"The cell's {change.replace(' as ', ' is computed as ')}"
    text += ", in rigid bands." if extra else ", with no charge."
    text += _assumed(ions, trapped)
    if formula_text(true, 3) == formula_text(host, 3) and not extra:
        change = "the likeliest atoms kept"
        text = "The likeliest atoms were kept, which have the file's composition."
    if np.abs(positions - options.crystal.positions).max() > 1e-6:
        text += " Split atoms were put at their mean positions."
    notes = [text, *_doubts(options, ions, present, 0 if ions.balanced or trapped else extra)]
    if not trapped:
        notes += imbalance_note(ions)
    return Ordered(crystal, 1, -extra, tuple(notes), f"disorder averaged, {change}")


def _plain_sites(options: Alternatives, charges: np.ndarray) -> tuple[dict[int, bool], np.ndarray]:
    """Fill each site that concerns no other with its likeliest element, if it is half occupied.

    Returns whether each piece of such a site is there, and positions with split atoms centred.
    """
    crystal, pieces = options.crystal, options.pieces
    winners: dict[int, bool] = {}
    positions = crystal.positions.copy()
    bonds = (rule for rule in options.rules if rule.is_bond)
    bound = {piece for rule in bonds for (piece, _), _ in rule.terms}
    for index in range(len(pieces)):
        site = [(index, (0, 0, 0)), *sorted(options.rivals[index])]
        members = [pieces[each] for each, _ in site]
        if (
            index in winners
            or len({each for each, _ in site}) < len(site)
            or any(len(options.rivals[each]) != len(site) - 1 for each, _ in site)
            or any(len(piece.atoms) > 1 for piece in members)
        ):
            continue
        atoms = np.array([piece.atoms[0] for piece in members])
        names = np.array([crystal.site(atom).element for atom in atoms])
        places = crystal.positions[atoms] + [shift for _, shift in site]
        shares = options.shares[atoms]
        spread = np.linalg.norm((places - shares @ places / shares.sum()) @ crystal.cell, axis=1)
        # The mean of two conformers has bonds that are too short, and H needs its own atom.
        limit = 0.03 if {"C", "N", "H"} & set(names) else _SPLIT
        if spread.max() > limit or ("H" in names and index in bound):
            continue
        totals = np.round((names[:, None] == names) @ shares, 6)
        unlike = np.round(np.abs(charges[atoms] - charges[atoms] @ shares / shares.sum()), 6)
        best = int(np.lexsort((crystal.owners[atoms], unlike, -totals))[0])
        filled = shares.sum() >= 0.5 - OCCUPANCY_TOLERANCE
        winners |= {each: filled and i == best for i, (each, _) in enumerate(site)}
        weights = shares * (names == names[best])
        positions[atoms[best]] = weights @ places / weights.sum() - site[best][1]
    return winners, positions


def _linked_sites(options: Alternatives, settled: Collection[int]) -> dict[int, bool]:
    """Fill the likeliest of a network of one ion's rival sites wholly, or none of them.

    The nearest whole number of atoms would break the symmetry: Na0.7CoO2 would have Na in one of
    its two layers. A network that the likeliest site cannot stand for is left open.
    """
    pieces, kinds, winners = options.pieces, options.kinds, dict[int, bool]()
    links = np.zeros((kinds.max(initial=0) + 1,) * 2, bool)
    for kind, rivals in zip(kinds, options.rivals):
        links[kind, [kinds[other] for other, _ in rivals]] = True
    networks = connected_components(links, directed=False)[1][kinds]
    bonds = (rule for rule in options.rules if rule.is_bond or rule.high == 0)
    barred = {*settled, *(piece for rule in bonds for (piece, _), _ in rule.terms)}
    for network in np.unique(networks):
        members = np.flatnonzero(networks == network).tolist()
        atoms = np.concatenate([pieces[index].atoms for index in members])
        names = {options.crystal.site(atom).element for atom in atoms}
        if len(names) > 1 or len(atoms) > len(members) or barred.intersection(members):
            continue
        best = kinds[max(members, key=lambda index: round(pieces[index].share, 6))]
        filling = options.shares[atoms].sum() / (kinds[members] == best).sum()
        if not links[best, best] and filling <= 1 + WHOLE:
            filled = filling >= 0.5 - OCCUPANCY_TOLERANCE
            winners |= {index: bool(filled and kinds[index] == best) for index in members}
    return winners


def _check(options: Alternatives, ions: Ions, present: np.ndarray, there: np.ndarray) -> None:
    """Refuse a cell that is no model of the crystal."""
    crystal, shares = options.crystal, options.shares
    thin = present.sum() < 0.5 * shares[~ions.organic].sum() or not present.any()
    if thin or (ions.ionic and not present[ions.anions].any()):
        raise StructureError(
            f"Too many sites of {formula_text(options.contents())} are less than half occupied "
            f"for one cell to stand for it. Pass {SUPERCELL}."
        )
    change: dict[str, float] = {}
    anchored = {p for rule in options.rules if rule.low > 0 for (p, _), _ in rule.terms}
    for index, piece in enumerate(options.pieces):
        symbols = [crystal.site(atom).element for atom in piece.atoms]
        odd = sum(atomic_numbers[symbol] for symbol in symbols) % 2
        rivals = [options.pieces[other].atoms for other, _ in options.rivals[index]]
        swapped = index in anchored and all(ions.organic[atoms].all() for atoms in rivals)
        if odd and "C" in symbols and ions.organic[piece.atoms].all() and not swapped:
            name = formula_text(Counter(symbols))
            change[name] = change.get(name, 0) + there[index] - piece.share
    if unknown := [name for name, amount in change.items() if abs(amount) > 0.02]:
        raise StructureError(
            f"The charge of the partly present {unknown[0]} is not known, so neither is the "
            f"filling of an average cell. Pass {SUPERCELL}."
        )


def _guests_hold_carriers(options: Alternatives, ions: Ions, present: np.ndarray) -> bool:
    """Tell whether ions that the cell lacks, by changing their charge, leave it closed shells."""
    names = np.array(options.crystal.atoms().get_chemical_symbols())
    host = present > 0
    open_d = any(
        is_transition_metal(name) and 0 < group(name) - charge < 10
        for name, charge in zip(names[host], ions.charges[host])
    )
    inert, room = not any(map(can_be_doped, names[host])), 0.0
    for atom in np.flatnonzero(~np.isin(names, names[host]) & ~ions.anions & ions.hard):
        name, charge = names[atom], ions.charges[atom]
        if name in LOCALISED or group(name) == 3 or (inert and is_transition_metal(name)):
            states = oxidation_states(name) + (3,) * (name == "Ti")
            step = charge - min(states) if ions.carriers > 0 else max(states) - charge
            room += options.shares[atom] * max(step, 0) * (inert or group(name) != 3)
    return bool(ions.ionic and not open_d and room > 0 and room >= abs(ions.carriers) - 1e-6)


def _assumed(ions: Ions, trapped: bool) -> str:
    counted = ", ".join(ions.counted)
    text = f" The ions were taken as {counted}." if counted else ""
    if counted and not ions.anions.any():
        text = " The atoms were counted by their valence electrons."
    if ions.organic.any():
        text += " Partly present molecules were taken as neutral."
    return text + " The minor ions were taken to hold the remaining charge." * trapped


def _doubts(options: Alternatives, ions: Ions, present: np.ndarray, doping: float) -> list[str]:
    """Say where rigid bands mislead."""
    names = np.array(options.crystal.atoms().get_chemical_symbols())
    host, doubts = set(names[present > 0].tolist()), []
    mixed = set(names[~options.fixed].tolist())
    absent = sorted(mixed - host)
    # Levels of other cations lie far from the gap; those of a neighbour in the table move little.
    if active := [
        name
        for name in absent
        if is_transition_metal(name)
        and not any(abs(group(name) - group(other)) <= 1 for other in host & mixed)
    ]:
        doubts.append(f"the cell has no {', '.join(active)}, whose d levels may set the gap")
    elif not ions.anions.any() and any(
        is_transition_metal(a) != is_transition_metal(b) or abs(group(a) - group(b)) > 2
        for a in absent
        for b in host & mixed
        if 4 <= group(a) <= 10 or 4 <= group(b) <= 10
    ):
        doubts.append("such unlike metals do not share one set of bands")
    elif alloyed := [
        name
        for name in absent
        if not doping
        and (ions.anions.any() or 14 <= group(name) <= 16)
        and options.shares[names == name].max() > _ALLOYED
    ]:
        doubts.append(f"the cell has no {', '.join(alloyed)}, so any gap is the end member's")
    localised = ions.hard & np.isin(names, list(LOCALISED))
    if (doping and localised[present > 0].any()) or len(set(names[localised]) & mixed) > 1:
        doubts.append("3d ions beside O, F or Cl often hold their own electrons, and insulate")
    if abs(doping) > _LARGE * present[~ions.anions].sum() > 0:
        doubts.append("so large a change of filling also changes the bands")
    if np.any(present - options.shares > 0.2) and options.shares.sum() < 0.85 * present.sum():
        doubts.append("the cell has many more atoms than the crystal, and their bands")
    if not doubts:
        return []
    return [f"Rigid bands may mislead here: {'; '.join(doubts)}. Compare with {SUPERCELL}."]
