"""What a batch sends to a worker, and what it gets back."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from ase import Atoms
from ase.io.jsonio import encode

from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.calculators.yaehmop import only_centres
from ase_ehtb.errors import ParameterError
from ase_ehtb.version import __version__
from ase_ehtb.workflows.batch.inputs import Input


@dataclass(frozen=True, eq=False)
class Recipe:
    """How every input of a batch is computed. It refers to no file."""

    reading: dict[str, Any]  # keywords of `parse_structure`
    cell: dict[str, Any]  # keywords of `attach`
    calculator: dict[str, Any]  # keywords of `EHTB`, with the basis loaded
    bands: bool
    dos: bool
    version: str = __version__
    default_basis: bool = False  # whether none was asked for, so that a file's own counts
    gap: bool = False  # whether `estimate_gap` chooses the calculator


def describe(recipe: Recipe) -> tuple[str, bytes]:
    """Check a recipe. Return its settings as JSON, and a hash of all that can change a row."""
    if "executor" in recipe.calculator:
        raise ParameterError("A batch takes no executor. Use jobs= or scheduler=.")
    checked = dict(recipe.calculator)
    # A mesh that is only centred has each input's own size, so no calculator takes it yet.
    unsized = {"kpts": checked.pop("kpts")} if only_centres(checked) else {}
    settings = EHTB(**checked).todict(skip_default=False) | unsized
    settings |= recipe.reading | recipe.cell | {"bands": recipe.bands, "dos": recipe.dos}
    settings["gap"] = recipe.gap
    settings = json.loads(encode(settings))
    digest = hashlib.sha256(json.dumps([recipe.version, settings], sort_keys=True).encode())
    settings["basis"] = recipe.calculator["basis"].name  # the hash has its every number
    return json.dumps(settings, sort_keys=True), digest.digest()


@dataclass(frozen=True, eq=False)
class Job:
    """One input with its recipe."""

    input: Input
    recipe: Recipe
    timeout: float | None
    fingerprint: str  # marks a row as the answer to this content under this recipe


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row's contents."""

    status: str  # "ok", "refused" or "failed"
    message: str
    keys: dict[str, Any] = field(default_factory=dict)
    atoms: Atoms | None = None
    data: dict[str, Any] = field(default_factory=dict)
    retry: bool = False  # whether the same job might do better another time
    stated: dict[str, Any] = field(default_factory=dict)  # the settings that the file chose
