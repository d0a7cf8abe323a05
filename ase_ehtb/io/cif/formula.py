"""Chemical formulas as CIFs declare them."""

import re
from collections import Counter
from collections.abc import Mapping

from ase.data import atomic_numbers

from ase_ehtb.io.cif.document import Block

_AMOUNT = r"(\d{1,6}(?:\.\d*)?|\.\d+)?"
_TOKEN = re.compile(rf"\s*(?:([(\[])|([)\]]){_AMOUNT}|([A-Z][a-z]?){_AMOUNT})")


def element_named(name: str) -> str | None:
    """Return the element with this symbol in any case; deuterium is hydrogen."""
    symbol = "H" if name in ("D", "d") else name.capitalize()
    return symbol if atomic_numbers.get(symbol) else None


def read_formula(block: Block, present: set[str], notes: list[str]) -> dict[str, float]:
    """Return the declared formula, or nothing if there is none that can be read.

    `present` are the elements that the sites seem to have: they tell CO from Co.
    """
    text = block.text("_chemical_formula_sum")
    if text is None:
        # These are written too freely to refuse a file on, unless they are plain formulas.
        text = block.text("_chemical_formula_moiety", "_chemical_formula_structural") or ""
        formula = parse_formula(text)
        return formula if present <= set(formula) else {}
    formula = parse_formula(text)
    if text.isupper() or text.islower():
        by_word = parse_formula(re.sub("[A-Za-z]+", lambda word: word[0].capitalize(), text))
        fits = set(formula) <= present or set(formula) - {"H"} == present  # H often has no site
        if by_word and not (formula and fits):
            formula = by_word
        elif not fits and re.search("[A-Za-z]{2}", text):
            formula = {}
    if not formula:
        notes.append(f"The formula {text[:60]!r} cannot be read, so the sites were not checked.")
    return formula


def read_units(block: Block, formula: Mapping[str, float]) -> float | None:
    """Return how many times the cell is said to hold `formula`.

    pymatgen, and so the Materials Project, gives the whole cell as the sum formula, and counts
    the structural formula with Z.
    """
    units = block.hint("_cell_formula_units_z")
    reduced = parse_formula(block.text("_chemical_formula_structural") or "")
    if not units or not formula or reduced.keys() != formula.keys():
        return units
    return 1.0 if all(abs(reduced[e] * units / n - 1) < 1e-3 for e, n in formula.items()) else units


def parse_formula(text: str) -> dict[str, float]:
    """Read `Ca (O H)2` or `CaSO4·2H2O`; return nothing for text that is no such formula."""
    total: Counter[str] = Counter()
    for part in re.split("[·•*,]", text.strip()[:1000]):
        lead = re.match(rf"\s*{_AMOUNT}", part)
        assert lead is not None
        amounts = _parse_part(part[lead.end() :].rstrip())
        if not amounts:
            return {}
        total.update({key: value * float(lead[1] or 1) for key, value in amounts.items()})
    return {element: amount for element, amount in total.items() if amount > 0}


def _parse_part(text: str) -> dict[str, float]:
    stack: list[dict[str, float]] = [{}]
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            return {}
        position = token.end()
        if token[1]:
            stack.append({})
            continue
        if token[2] and len(stack) > 1:
            unit, times = stack.pop(), token[3]
        elif token[4] and (element := element_named(token[4])):
            unit, times = {element: 1.0}, token[5]
        else:
            return {}
        for key, amount in unit.items():
            stack[-1][key] = stack[-1].get(key, 0) + amount * float(times or 1)
    return stack[0] if len(stack) == 1 else {}


def formula_text(amounts: Mapping[str, float], digits: int = 2) -> str:
    """Write amounts as `O4 Ti2`."""
    figures = {element: f"{round(n, digits):g}" for element, n in sorted(amounts.items())}
    return " ".join(element + ("" if n == "1" else n) for element, n in figures.items())
