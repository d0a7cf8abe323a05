"""`ehtb walsh`."""

import argparse
from typing import TYPE_CHECKING

from ase_ehtb.cli import level_options, options
from ase_ehtb.cli.console import print_table, reporting
from ase_ehtb.errors import ParameterError

if TYPE_CHECKING:
    from ase import Atoms

_SCANS = {"distance": ("IJ", "Å"), "angle": ("IJK", "°"), "dihedral": ("IJKL", "°")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    options.add_file_arguments(parser)
    parser.add_argument("more", nargs="*", metavar="FILE", help="further images, in order")
    group = parser.add_argument_group("distortion (without one, the files hold the images)")
    scans = group.add_mutually_exclusive_group()
    for name, (letters, unit) in _SCANS.items():
        names, text = (*letters, "FROM", "TO"), f"scan this {name}, in {unit}; atoms count from 0"
        scans.add_argument(f"--{name}", type=float, nargs=len(names), metavar=names, help=text)
    group.add_argument("--steps", type=int, default=21, metavar="N", help="images in a scan (21)")
    group = parser.add_argument_group("levels")
    level_options.add_point(group)
    text = "a smaller gap is a crossing (0.01)"
    group.add_argument("--tolerance", type=float, default=0.01, metavar="EV", help=text)
    level_options.add_figure(parser, "absolute")


def _images(args: argparse.Namespace) -> tuple[list["Atoms"], list[float], str]:
    """Return the images, their coordinate and its name. Their cells are kept as they are."""
    import numpy as np

    from ase_ehtb.arguments import as_integer, as_number
    from ase_ehtb.structure.scans import scan
    from ase_ehtb.workflows.images import MAX_IMAGES, read_images
    from ase_ehtb.workflows.setup import attach

    reading = options.structure_settings(args)
    setup = {name: reading.pop(name) for name in ("pbc", "moments", "keep_cell")}
    settings, setup["keep_cell"] = options.calculator_settings(args), True
    images = [attach(a, settings, **setup) for a in read_images([args.file, *args.more], **reading)]
    kind = next((name for name in _SCANS if getattr(args, name)), None)
    if (kind is None) == (len(images) == 1):
        raise ParameterError(
            f"Give several images, or one structure and a scan such as --angle 1 0 2 90 180; got "
            f"{len(images)} and {'no scan' if kind is None else 'a scan'}."
        )
    if kind is None:
        return images, list(range(len(images))), "Image"
    *chain, start, stop = (as_number(f"--{kind}", x) for x in getattr(args, kind))
    indices: list = [int(x) if x.is_integer() else x for x in chain]
    steps = as_integer("--steps", args.steps, minimum=2, maximum=MAX_IMAGES)
    values = np.linspace(start, stop, steps).tolist()
    frames = scan(images[0], indices, values)
    frames[0].calc = images[0].calc
    name = "–".join(images[0].symbols[i] for i in indices)
    return frames, values, f"{name} {kind} ({_SCANS[kind][1]})"


def run(args: argparse.Namespace) -> int:
    """Write walsh.png and walsh.csv."""
    with reporting():
        images, coordinate, name = _images(args)

        from ase_ehtb.analysis.scans.walsh import walsh
        from ase_ehtb.plot.style import formula_text, new_figure
        from ase_ehtb.plot.walsh import plot_walsh

        chosen = {"k": level_options.point(args), "spin": args.spin, "tolerance": args.tolerance}
        diagram = walsh(images, images[0].calc, coordinate, **chosen)
        figure = new_figure(5.0, 5.8)
        ax = plot_walsh(diagram, figure.subplots(), xlabel=name, emin=args.emin, emax=args.emax)
        ax.set_title(formula_text(images[0].get_chemical_formula()), loc="left")
        directory = options.output_directory(args)
        paths = level_options.save(figure, directory / "walsh", args.format)
        diagram.write_csv(table := directory / "walsh.csv")
    least = diagram.band_energy.argmin()
    print_table(
        [
            ("Images", f"{len(images)}, with {diagram.energies.shape[1]} levels each"),
            (
                "Least band energy",
                f"{diagram.band_energy[least]:.3f} eV, at {name} = {coordinate[least]:g}",
            ),
            level_options.written([*paths, table]),
        ]
    )
    return 0
