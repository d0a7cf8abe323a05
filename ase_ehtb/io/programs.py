"""The charge and spin in other programs' inputs and outputs, which ASE's readers pass over."""

import json
import re
from collections import Counter

from ase_ehtb.io.text import FLOAT

_N = f"({FLOAT})"
GAUSSIAN_PAIR = r"\n[ \t]*\n[ \t]*([-+]?\d+)[ \t,]+(\d+)[-+\d \t,]*\n(?=[ \t]*\S)"
_WHOLE = r"(?!\d| in fragment| for .* model)"  # not a fragment's, or a layer's of ONIOM
_ABINIT = {"charge": rf"^[^#!\n]*?\b(?:cell)?charge[ \t]+{_N}"}
_ONETEP = {"charge": rf"^[ \t]*charge[ \t:=]+{_N}", "unpaired": rf"^[ \t]*spin[ \t:=]+{_N}"}

# By ASE's name for the format: a key of `atoms.info`, and the pattern of its value.
_PATTERNS = {
    "abinit-in": _ABINIT,
    "abinit-out": {"charge": rf"^[ \t]*(?:cell)?charge[ \t]+{_N}[ \t]*$"},
    "aims-output": {"charge": rf"Charged system requested: Charge =\s*{_N}"},
    "castep-castep": {"charge": rf"net charge of system\s*:\s*{_N}"},
    "cp2k-restart": {
        "charge": rf"&DFT\s[^&]*?^\s*CHARGE\s+{_N}",
        "multiplicity": rf"&DFT\s[^&]*?^\s*MULTIP\w*\s+{_N}",
    },
    "espresso-in": {
        "charge": rf"^[^!\n]*?\btot_charge\s*=\s*{_N}",
        "unpaired": rf"^[^!\n]*?\btot_magnetization\s*=\s*(?!-1(?:0000)?(?!\.?0*[1-9]|\d)){_N}",
    },
    "gamess-us-out": {
        "charge": rf"CHARGE OF MOLECULE\s*=\s*{_N}",
        "multiplicity": rf"(?:SPIN|STATE) MULTIPLICITY\s*=\s*{_N}",
    },
    "gaussian-out": {
        "charge": rf"^ *Charge = *{_N} +Multiplicity = *\d+{_WHOLE}",
        "multiplicity": rf"^ *Charge = *\S+ +Multiplicity = *(\d+){_WHOLE}",
    },
    "nwchem-in": {
        "charge": rf"^[ \t]*charge[ \t]+{_N}",
        "multiplicity": rf"(?:^|;)[ \t]*mult[ \t]+{_N}",
        "unpaired": rf"(?:^|;)[ \t]*nopen[ \t]+{_N}",
    },
    "nwchem-out": {
        "charge": rf"^ *(?:Charge +:|charge {{10}}=) *{_N}",
        "multiplicity": rf"^ *Spin multiplicity: *{_N}",
        "unpaired": rf"^ *open shells += *{_N}",
    },
    "octopus-in": {"charge": rf"^\s*ExcessCharge\s*=\s*{_N}"},
    "onetep-in": _ONETEP,
    "onetep-out": _ONETEP,
    "orca-output": {
        "charge": rf"^ *Total Charge +Charge +\.+ *{_N}",
        "multiplicity": rf"^ *Multiplicity +Mult +\.+ *{_N}",
    },
    "turbomole": {
        "charge": rf"^\$(?:chrg\s|eht\b.*\bcharge\s*=)\s*{_N}",
        "unpaired": rf"^\$(?:spin\s|eht\b.*\bunpaired\s*=)\s*{_N}",
    },
}


def stated_totals(text: str, kind: str, last: bool, notes: list[str]) -> dict[str, float]:
    """Return keys for `atoms.info`. Of several jobs in a file, the first counts, or the `last`."""
    if kind == "gaussian-in":
        pair = re.search(GAUSSIAN_PAIR, re.sub(r"(?m)^[ \t]*!.*\n|[ \t]*!.*", "", text))
        return {"charge": int(pair[1]), "multiplicity": int(pair[2])} if pair else {}
    if kind == "cjson":
        return _cjson_totals(json.loads(text))
    if kind in _ELECTRON_COUNTS:
        return _charge_from_counts(text, kind)
    totals = {}
    for key, pattern in _PATTERNS.get(kind, {}).items():
        values = [float(x.lower().replace("d", "e")) for x in re.findall(f"(?im){pattern}", text)]
        if values:
            totals[key] = values[-1 if last else 0]
        if len(set(values)) > 1:
            listed = ", ".join(f"{value:g}" for value in dict.fromkeys(values))
            flag = "charge" if key == "charge" else "magmom"
            notes.append(
                f"Its jobs differ in {key} ({listed}), and {totals[key]:g} is used. For another, "
                f"give {flag}= (--{flag})."
            )
    return totals


def _cjson_totals(data: dict) -> dict[str, float]:
    properties, formal = data.get("properties", {}), data["atoms"].get("formalCharges", ())
    totals = {
        "charge": properties.get("totalCharge", sum(formal)),
        "multiplicity": properties.get("totalSpinMultiplicity"),
    }
    return {key: value for key, value in totals.items() if value is not None}


def _espresso_valence(text: str) -> float:
    table = re.search(r"atomic species +valence +mass.*\n((?:.*\S.*\n)+)", text)
    sites = re.search(r"site n\. +atom +positions.*\n((?:.*tau\(.*\n)+)", text)
    if not (table and sites):
        return 0
    counts = Counter(row.split()[1] for row in sites[1].splitlines())
    return sum(counts[row[0]] * float(row[1]) for row in map(str.split, table[1].splitlines()))


def _outcar_valence(text: str) -> float:
    counts = re.search(r"ions per type *=(.*)", text)
    valences = re.search(r"(?m)^ *ZVAL *=(.*)", text)
    if not (counts and valences):
        return 0
    pairs = zip(counts[1].split(), re.findall(r"\d+\.\d\d", valences[1]))
    return sum(int(count) * float(valence) for count, valence in pairs)


def _vasprun_valence(text: str) -> float:
    cell = r"\s*<c>([^<]*)</c>"
    table = text.partition('name="atomtypes"')[2].partition("</array>")[0]
    return sum(int(row[0]) * float(row[3]) for row in re.findall(f"<rc>{cell * 4}", table))


# These state the number of electrons, and those of the neutral atoms.
_ELECTRON_COUNTS = {
    "espresso-out": (rf"number of electrons *= *{_N}", _espresso_valence),
    "vasp-out": (rf"NELECT *= *{_N} +total number", _outcar_valence),
    "vasp-xml": (rf'name="NELECT" *> *{_N}', _vasprun_valence),
}


def _charge_from_counts(text: str, kind: str) -> dict[str, float]:
    pattern, count_valence = _ELECTRON_COUNTS[kind]
    electrons, valence = re.search(pattern, text), count_valence(text)
    return {"charge": round(valence - float(electrons[1]), 6)} if electrons and valence else {}
