"""How many electrons each atom of a disordered crystal gives to the bands.

An ion gives its charge. Where two elements share both a site and their bands, as in an alloy or
with Nb for Ti, they differ by their valence electrons. Neither depends on the basis.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ase_ehtb.io.repair.alternatives import Alternatives
from ase_ehtb.io.repair.elements import (
    NONMETALS,
    group,
    is_transition_metal,
    oxidation_states,
    valence,
)
from ase_ehtb.structure.neighbors import BOND_SCALE, Pairs, bond_ratios, find_pairs

LOCALISED = frozenset(("V", "Cr", "Mn", "Fe", "Co", "Ni", "Cu"))  # their d electrons, in oxides
_SEMIMETALS = frozenset(("Ge", "Sb", "Bi"))
_FEW = 0.15  # of all atoms; fewer anions than this are the dopants of an alloy
_ONE_SITE = 0.8  # Å
_LAST_DIGIT = 0.005  # by which an occupancy may have been rounded
_MOST_OPEN = 6  # cations whose charges are searched; the rarer ones take their commonest


class _Ion(NamedTuple):
    element: str
    role: str  # "anion", "cation", or "organic" for an atom of a molecule that is not looked into
    hard: bool  # whether it is, or is nearest to, O, F or Cl


@dataclass(frozen=True, eq=False)
class Ions:
    """The electrons that each atom gives, and what they add up to in the file's composition."""

    charges: np.ndarray  # (atom,), with any H that the atom's name implies
    anions: np.ndarray  # (atom,) bool
    organic: np.ndarray  # (atom,) bool
    hard: np.ndarray  # (atom,) whether it is, or is nearest to, O, F or Cl
    ionic: bool  # if not, only the differences between atoms of one site mean anything
    carriers: float  # electrons per cell beyond those of the ions
    inert: bool  # whether no ion has bands that could take them
    balanced: bool  # whether they are none, to within the file's rounding
    counted: list[str]  # for messages: what each element on a disordered site was taken for


def find_ions(options: Alternatives, unlocated: float) -> Ions:
    """Assign the charges. `unlocated` is the H per cell that the file has, and its sites lack."""
    crystal, shares = options.crystal, options.shares
    atoms = crystal.atoms()
    symbols, pairs = atoms.get_chemical_symbols(), find_pairs(atoms, 4.0)
    pairs = Pairs(*map(np.concatenate, zip(*map(_columns, (pairs, _turned(pairs))))))
    ratios = bond_ratios(atoms, pairs)
    ions = _roles(symbols, shares, pairs, ratios, hidden_hydrogen=unlocated > 0)
    roles = np.array([ion.role for ion in ions])
    salt_like = [ion.role == "anion" and group(ion.element) != 14 for ion in ions]
    ionic = "cation" in roles and shares[salt_like].sum() > _FEW * shares[roles != "organic"].sum()

    # Water and hydroxyl whose H has no site count as whole molecules and ions.
    to_hydrogen = (atoms.numbers[pairs.second] == 1) & (ratios > 0.6) & (ratios < BOND_SCALE)
    located = np.isin(np.arange(len(atoms)), pairs.first[to_hydrogen])
    implied = np.array([crystal.site(atom).hydrogens for atom in range(len(atoms))])
    water = (implied == 2) & (atoms.numbers == 8)  # it is neutral however many H were located
    riders = np.isin(np.arange(len(atoms)), pairs.second[to_hydrogen & water[pairs.first]])
    implied = np.where((located & ~water) | (roles == "organic"), 0, implied) - riders
    protons = max(unlocated, implied @ shares)

    amounts: dict[_Ion, float] = defaultdict(float)
    minor: dict[_Ion, float] = defaultdict(float)
    stated: dict[_Ion, set[int | None]] = defaultdict(set)
    for atom, (ion, share) in enumerate(zip(ions, shares)):
        amounts[ion] += share
        minor[ion] += min(share, 1 - share)
        stated[ion].add(crystal.site(atom).charge)
    with_h = (atoms.numbers[pairs.first] == 1) != (atoms.numbers[pairs.second] == 1)
    mates = pairs.select(pairs.distances < np.where(with_h, _ONE_SITE / 3, _ONE_SITE))
    partners = sorted({(ions[i], ions[j]) for i, j in zip(mates.first, mates.second)})
    partners = [(a, b) for a, b in partners if a != b and "organic" not in (a.role, b.role)]
    leads = _leads(amounts, partners, ionic)
    states = {ion: _states(ion, stated[ion], set(symbols), ionic) for ion, _ in leads.values()}
    for ion in states:  # as dopants in oxides, these give up all their d electrons
        if ion.element in ("Mo", "W") and ion.hard and amounts[ion] <= minor[ion] + 1e-9:
            states[ion] = states[ion][:1]
    known = ionic and "organic" not in roles
    table = _likeliest(states, leads, amounts, minor, partners, protons if known else None)
    charges = np.array([table[ion] for ion in ions]) + implied

    carriers = float(charges @ shares + protons - implied @ shares)
    rounding = _LAST_DIGIT * np.abs(charges[~options.fixed]).sum()
    inert = not any(
        can_be_doped(i.element) for i in amounts if i.role == "anion" or i.element not in NONMETALS
    )
    compensated = _defect_charge(charges, shares, mates) > 8 * abs(carriers)
    balanced = known and (
        abs(carriers) < 1e-6
        or (compensated and abs(carriers) <= rounding)
        or (inert and abs(carriers) <= 0.005 * np.abs(charges) @ shares / 2)
    )
    counted = [
        _counted(ion, hydrogens, charge, *leads[ion])
        for ion, hydrogens, charge, fixed in zip(ions, implied, charges, options.fixed | riders)
        if not fixed and ion.role != "organic"
    ]
    masks = roles == "anion", roles == "organic", np.array([ion.hard for ion in ions])
    return Ions(
        charges, *masks, bool(known), carriers, inert, bool(balanced), [*dict.fromkeys(counted)]
    )


def _counted(ion: _Ion, hydrogens: int, charge: int, lead: _Ion, more: int) -> str:
    if more and ion.role == "cation":
        return (
            f"{ion.element} as {lead.element} with {abs(more)} e⁻ {'more' if more > 0 else 'fewer'}"
        )
    name = ion.element + {0: "", 1: "H"}.get(hydrogens, f"H{hydrogens}")
    return f"{name} {charge:+d}" if charge else f"{name} neutral"


def imbalance_note(ions: Ions) -> list[str]:
    """Warn of carriers in a compound that has no bands for them."""
    if not ions.ionic or ions.balanced or not ions.inert:
        return []
    return [
        f"The file's ions add up to a charge of {ions.carriers:+.3g} per cell, which makes a metal "
        "of what should be an insulator. Ions or H are probably missing from the file; add them."
    ]


def can_be_doped(element: str) -> bool:
    """Tell whether an element gives a compound bands that take up electrons or holes."""
    inert = ("H", "B", "Al", "Si", "P", "O", "F", "Cl")
    return element not in inert and (group(element) > 3 or len(oxidation_states(element)) > 1)


def _columns(pairs: Pairs) -> tuple[np.ndarray, ...]:
    return tuple(vars(pairs).values())


def _turned(pairs: Pairs) -> Pairs:
    return pairs.turned(np.ones(len(pairs), dtype=bool))


def _roles(
    symbols: list[str],
    shares: np.ndarray,
    pairs: Pairs,
    ratios: np.ndarray,
    *,
    hidden_hydrogen: bool,
) -> list[_Ion]:
    """Tell the anions from the cations, by what each atom is bonded to."""
    names = np.array(symbols)
    first, second = names[pairs.first], names[pairs.second]
    groups = np.array([group(symbol) for symbol in symbols])
    nonmetal = np.isin(names, list(NONMETALS))
    reach = np.where(np.isin(first, list(_SEMIMETALS)), 1.4, BOND_SCALE)
    bonded = (ratios > 0.7) & (ratios < reach) & nonmetal[pairs.second]

    oxidising = np.where(
        np.isin(first, ["O", "F"]),
        False,
        (groups[pairs.second] > groups[pairs.first]) | (second == "O") | (second == "F"),
    )
    anion = (nonmetal | np.isin(names, list(_SEMIMETALS))) & (groups > 13)
    anion |= (names == "H") & any(groups[~nonmetal] <= 3)  # a hydride, unless it has a bond
    anion &= np.bincount(pairs.first, bonded * oxidising * shares[pairs.second], len(names)) < 0.5

    covalent = bonded & nonmetal[pairs.first]
    edges = np.ones(covalent.sum()), (pairs.first[covalent], pairs.second[covalent])
    molecule = connected_components(coo_array(edges, shape=(len(names),) * 2), directed=False)[1]
    marks = ["H", "C", "N"] if hidden_hydrogen else ["H"]
    carbonyl = np.isin(pairs.first, pairs.first[covalent & (second == "O")])  # as in oxalate
    marked = covalent & (first == "C") & (np.isin(second, marks) | (carbonyl & (second == "C")))
    organic = np.isin(molecule, molecule[pairs.first[marked]])

    nearest = names.copy()
    to_anion = np.flatnonzero(
        (anion | organic)[pairs.second] & ~anion[pairs.first] & (ratios > 0.7)
    )
    for pair in to_anion[np.argsort(-ratios[to_anion], kind="stable")]:
        nearest[pairs.first[pair]] = second[pair]
    roles = np.where(organic, "organic", np.where(anion, "anion", "cation")).tolist()
    return [*map(_Ion, symbols, roles, np.isin(nearest, ["O", "F", "Cl"]).tolist())]


def _share_bands(a: _Ion, b: _Ion, ionic: bool) -> bool:
    """Tell whether two elements on one site differ by their valence electrons."""
    step = abs(group(a.element) - group(b.element))
    if not ionic or "anion" in (a.role, b.role):
        return True
    if is_transition_metal(a.element) and is_transition_metal(b.element):
        return not a.hard or (step <= 1 and not {a.element, b.element} <= LOCALISED)
    return min(group(a.element), group(b.element)) >= 13 and step <= 1


def _leads(
    amounts: dict[_Ion, float], partners: list[tuple[_Ion, _Ion]], ionic: bool
) -> dict[_Ion, tuple[_Ion, int]]:
    """Return for each ion the commonest one whose bands it shares, and its electrons beyond it."""
    families = {ion: {ion} for ion in amounts}
    for a, b in partners:
        if _share_bands(a, b, ionic):
            families |= dict.fromkeys(families[a] | families[b], families[a] | families[b])
    leads = {}
    for ion, family in families.items():
        lead = max(sorted(family), key=lambda each: round(amounts[each], 6))
        open_d = any(4 <= group(each.element) <= 10 for each in family)
        leads[ion] = lead, _electrons(ion, open_d) - _electrons(lead, open_d)
    return leads


def _electrons(ion: _Ion, open_d: bool) -> int:
    """Return the valence electrons; beside an open d shell, those of Cu and Zn include theirs."""
    if ion.element == "H" and ion.role == "anion":
        return 7
    if ion.element in ("Eu", "Yb"):
        return 2
    return group(ion.element) if open_d and group(ion.element) <= 12 else valence(ion.element)


def _states(ion: _Ion, stated: set[int | None], elements: set[str], ionic: bool) -> tuple[int, ...]:
    """Return the charges that an ion may have, the likeliest first."""
    if ion.role != "cation":
        return (0 if ion.role == "organic" else _electrons(ion, False) - 8,)
    if not ionic:  # a vacancy takes a late transition metal's d levels along with their electrons
        return (0 if 8 <= group(ion.element) <= 10 else _electrons(ion, False),)
    states = oxidation_states(ion.element, hard=ion.hard)
    if len(stated) == 1 and (charge := min(stated, key=str)) in oxidation_states(ion.element):
        return (charge,)
    if ion.element == "Ce" and ion.hard and elements & {"Cu", "Mn"}:  # which oxidise Ce³⁺
        return (4,)
    return states


def _likeliest(
    states: dict[_Ion, tuple[int, ...]],
    leads: dict[_Ion, tuple[_Ion, int]],
    amounts: dict[_Ion, float],
    minor: dict[_Ion, float],
    partners: list[tuple[_Ion, _Ion]],
    protons: float | None,
) -> dict[_Ion, int]:
    """Choose charges that nearly balance, are common, and are like those of the same site."""
    searched = sorted((i for i in states if len(states[i]) > 1), key=lambda i: -amounts[i])
    choices = [states[ion][: None if ion in searched[:_MOST_OPEN] else 1] for ion in states]
    # A transition metal takes up carriers readily, so the balance then says less; d¹⁰ ions do not.
    hosts = [i for i in amounts if is_transition_metal(i.element) and amounts[i] > minor[i]]
    readily = any(ion.hard or group(ion.element) < 11 for ion in hosts)
    mates = Counter(a for a, _ in partners)  # a site of three elements counts no more than of two
    weights = {(a, b): min(minor[a], minor[b]) / min(mates[a], mates[b]) for a, b in partners}

    def table(choice: tuple[int, ...]) -> dict[_Ion, int]:
        own = dict(zip(states, choice))
        return {ion: own[lead] + more for ion, (lead, more) in leads.items()}

    def cost(choice: tuple[int, ...]) -> float:
        charges = table(choice)
        rare = sum(states[ion].index(q) * minor[ion] for ion, q in zip(states, choice))
        unlike = sum(abs(charges[a] - charges[b]) * weight for (a, b), weight in weights.items())
        left = 0 if protons is None else protons + sum(charges[i] * amounts[i] for i in amounts)
        return round((0.3 if readily else 1) * abs(left) + 0.2 * rare + 0.25 * unlike, 9)

    return table(min(product(*choices), key=cost))


def _defect_charge(charges: np.ndarray, shares: np.ndarray, mates: Pairs) -> float:
    """Return the charge of all donors and acceptors, without regard to its sign."""
    sites = [{atom} for atom in range(len(shares))]
    for i, j in zip(mates.first, mates.second):
        sites[i].add(j)
    total = 0.0
    for site in {tuple(sorted(each)) for each in sites}:
        values = np.append(charges[list(site)], 0)
        weights = np.append(shares[list(site)], max(0, 1 - shares[list(site)].sum()))
        total += weights @ np.abs(values - values[weights.argmax()])
    return total
