"""One job of a batch, as a worker computes it."""

import json
import time
import warnings
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.jsonio import encode

from ase_ehtb.basis.basis import Basis
from ase_ehtb.calculators.estimate import estimate_gap
from ase_ehtb.calculators.yaehmop import read_without_settings
from ase_ehtb.errors import EHTBError, EHTBWarning, LimitError, ParameterError, StructureError, warn
from ase_ehtb.io.electrons import with_electrons
from ase_ehtb.io.files import finite, to_json
from ase_ehtb.io.formats import check_atoms
from ase_ehtb.io.structure import parse_structure
from ase_ehtb.io.yaehmop.reader import KEYWORDS
from ase_ehtb.solve.calculation import calculation_of
from ase_ehtb.solve.start import signed
from ase_ehtb.version import __version__
from ase_ehtb.workflows.batch.job import Job, Outcome, Recipe
from ase_ehtb.workflows.batch.store import RESULT_KEYS
from ase_ehtb.workflows.setup import attach


def warm_up(job: Job) -> None:
    """Load the libraries that a job needs, so that its time-out is spent on the structure."""
    modules = ["ase_ehtb.workflows.summary", "ase.io"]
    if job.recipe.bands or job.recipe.dos:
        modules += [f"pymatgen.electronic_structure.{name}" for name in ("bandstructure", "dos")]
    for module in modules:
        import_module(module)


def compute(job: Job) -> Outcome | EHTBError:
    """Return a job's row whatever happens to it, or else the error that must stop the batch."""
    if job.recipe.version != __version__:
        return EHTBError(
            f"A worker has ase-ehtb {__version__}, and the batch {job.recipe.version}. Install "
            "one version on every machine, and run the same command again."
        )
    start, atoms = time.monotonic(), None
    used: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EHTBWarning)
        try:
            atoms = read_without_settings(partial(_read, job)) if job.recipe.gap else _read(job)
            settings, stated = dict(job.recipe.calculator), atoms.info.get(KEYWORDS, {})
            if job.recipe.default_basis and "basis" in stated:
                del settings["basis"]
                used["basis"] = stated["basis"].name
            ready = attach(atoms, settings, **job.recipe.cell)
            used = {name: _plain(ready.calc.parameters[name]) for name in stated}
            outcome = _results(ready, job.recipe)
        except Exception as error:
            outcome = _failure(error, atoms)
    if outcome.status == "ok":
        doubts = (str(each.message) for each in caught if each.category is EHTBWarning)
        outcome.data["summary"]["warnings"] = messages = list(dict.fromkeys(doubts))
        outcome = replace(outcome, message=" ".join(messages))
    outcome.keys["seconds"] = round(time.monotonic() - start, 3)
    return replace(outcome, stated=used)


def _plain(setting: Any) -> Any:
    """Return a calculator's setting as a row's JSON holds it."""
    if isinstance(setting, np.ndarray):
        return "as listed"
    return setting.name if isinstance(setting, Basis) else json.loads(encode(setting))


def _read(job: Job) -> Atoms:
    content = job.input.content
    if isinstance(content, EHTBError):
        raise content
    if isinstance(content, bytes):
        return parse_structure(content, job.input.source, **job.recipe.reading)
    check_atoms(content)
    notes: list[str] = []
    atoms = with_electrons(content, notes)
    for note in notes:
        warn(note)
    return atoms


def _failure(error: Exception, atoms: Atoms | None) -> Outcome:
    atoms = None if atoms is None else _bare(atoms)
    if isinstance(error, StructureError | ParameterError):
        return Outcome("refused", str(error), atoms=atoms)
    if isinstance(error, LimitError):  # another machine may have the memory
        return Outcome("refused", str(error), atoms=atoms, retry=True)
    if isinstance(error, EHTBError):
        return Outcome("failed", str(error), atoms=atoms)
    return Outcome("failed", f"{type(error).__name__}: {error}", atoms=atoms, retry=True)


def _bare(atoms: Atoms) -> Atoms:
    """Return a copy without whatever a reader attached that a database could not store."""
    bare = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
    for name in ("initial_charges", "initial_magmoms"):
        if atoms.has(name) and atoms.arrays[name].ndim == 1:
            bare.new_array(name, atoms.arrays[name])
    return bare


def _results(atoms: Atoms, recipe: Recipe) -> Outcome:
    from ase_ehtb.workflows.summary import summarise

    interval: dict[str, Any] = {}
    if recipe.gap:
        result = estimate_gap(atoms)
        interval = {"gap_low": result.low, "gap_high": finite(result.high), "order": result.order}
        atoms = result.calc.get_atoms()
    if recipe.dos:
        calculation_of(atoms).expect_shares("orbital")
    summary = summarise(atoms.calc) | interval
    data: dict[str, Any] = {"summary": summary}
    if recipe.bands and atoms.pbc.any():
        from ase_ehtb.workflows.export import bands_as_dict

        primitive = not recipe.cell["keep_cell"]
        bands = atoms.calc.get_band_structure(primitive=primitive, projections=False)
        data["bands"] = bands_as_dict(bands)
    if recipe.dos:
        data["dos"] = atoms.calc.get_dos().as_dict()
    data = json.loads(to_json(data))  # strict: a NaN makes the row fail
    keys = {name: data["summary"].get(name) for name in RESULT_KEYS} | interval
    keys["kpts"] = summary["kpts"] and "x".join(map(str, summary["kpts"]))
    stored = _bare(atoms)
    if recipe.calculator.get("charge") is not None:  # the row states what was computed
        charge = calculation_of(atoms).charge
        stored.set_initial_charges(np.full(len(atoms), charge / len(atoms)))
    if calculation_of(atoms).builder.variants:
        stored.set_tags(atoms.get_tags())
    stored.calc = SinglePointCalculator(
        stored,
        energy=summary["band_energy"],
        charges=np.array(summary["charges"]),
        magmom=summary.get("magmom"),
        magmoms=signed(np.array(summary["magmoms"])) if "magmoms" in summary else None,
    )
    stored.calc.name = "ehtb"
    return Outcome("ok", "", keys, stored, data)
