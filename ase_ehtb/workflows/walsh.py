"""`ehtb walsh`: levels along a scan, or along the images in files."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.io import iread

from ase_ehtb.analysis.scans.walsh import walsh
from ase_ehtb.arguments import as_integer, as_number
from ase_ehtb.errors import LimitError, ParameterError
from ase_ehtb.io.files import FilePath
from ase_ehtb.io.formats import count_parts, is_binary_format
from ase_ehtb.io.structure import read_with_keywords
from ase_ehtb.io.text import decode, plain_name, read_bytes
from ase_ehtb.io.yaehmop.reader import WALSH_VALUE, count_steps
from ase_ehtb.io.yaehmop.sections import is_yaehmop
from ase_ehtb.plot.style import add_title
from ase_ehtb.plot.walsh import plot_walsh
from ase_ehtb.structure.scans import scan
from ase_ehtb.workflows.report import Report
from ase_ehtb.workflows.setup import Source

_MAX_IMAGES = 1000


def run_walsh(
    source: Source,
    more: Sequence[str],
    distance: Sequence[float] | None,
    angle: Sequence[float] | None,
    dihedral: Sequence[float] | None,
    steps: int,
    emin: float | None,
    emax: float | None,
    **chosen: Any,
) -> Report:
    """Report a Walsh diagram. A scan is given as its atoms, and then its first and last value."""
    images = [*map(source.load, _read_images([source.file, *more], **source.reading))]
    calc, given = images[0].calc, distance or angle or dihedral
    if (given is None) == (len(images) == 1):
        raise ParameterError(
            f"Give several images, or one structure and a scan such as --angle 1 0 2 90 180; got "
            f"{len(images)} and {'no scan' if given is None else 'a scan'}."
        )
    values, name = list(range(len(images))), "Image"
    if not more and WALSH_VALUE in images[0].info:
        values, name = [image.info[WALSH_VALUE] for image in images], "Walsh variable 1"
    if given is not None:
        kind = "distance" if distance else "angle" if angle else "dihedral"
        *chain, start, stop = (as_number(f"--{kind}", x) for x in given)
        indices: list = [int(x) if x.is_integer() else x for x in chain]
        steps = as_integer("--steps", steps, minimum=2, maximum=_MAX_IMAGES)
        values = np.linspace(start, stop, steps).tolist()
        images = scan(images[0], indices, values)
        name = f"{'–'.join(images[0].symbols[indices])} {kind} ({'Å' if distance else '°'})"
    diagram = walsh(images, calc, values, **chosen)
    report, energies = Report.about(calc, "walsh"), diagram.band_energy
    ax = report.add_figure("walsh", 5.0, 5.8).subplots()
    add_title(plot_walsh(diagram, ax, xlabel=name, emin=emin, emax=emax), report.summary["formula"])
    report.files["walsh.csv"] = diagram.write_csv
    report.summary |= {"coordinate_name": name, "spin": chosen["spin"], **vars(diagram)}
    least = f"{energies.min():.3f} eV, at {name} = {values[energies.argmin()]:g}"
    count = f"{len(images)}, with {diagram.energies.shape[1]} levels each"
    report.lines = [("Images", count), ("Least band energy", least)]
    return report


def _read_images(paths: Sequence[FilePath], block: Any = None, **reading: Any) -> list[Atoms]:
    """Return every structure in each file in turn, or from each the one that `block` names."""
    images: list[Atoms] = []
    for path in paths:
        count = 1 if block is not None else _count(path)
        if len(images) + count > _MAX_IMAGES:
            raise LimitError(f"There are over {_MAX_IMAGES} images. Keep fewer.")
        blocks = range(count) if count > 1 else [block]
        images += [read_with_keywords(path, block=each, **reading) for each in blocks]
    return images


def _count(path: FilePath) -> int:
    """Return how many structures a file has, up to just past the limit."""
    try:
        data = read_bytes(path)
        if not is_binary_format(data):
            text = decode(data, str(path))
            if is_yaehmop(text):
                return count_steps(text)
            if count := count_parts(plain_name(path), text):
                return count
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = iread(Path(path).resolve(), ":", parallel=False, do_not_split_by_at_sign=True)
            return sum(1 for _ in itertools.islice(frames, _MAX_IMAGES + 1))
    except Exception:  # ASE's readers fail with every kind; reading it will say more
        return 0
