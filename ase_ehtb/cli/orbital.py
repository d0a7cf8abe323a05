"""`ehtb orbital`."""

import argparse

from ase_ehtb.cli import level_options, options
from ase_ehtb.cli.console import print_table, reporting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    options.add_file_arguments(parser)
    group = parser.add_argument_group("levels")
    text = "indices from 0, or names such as HOMO-1 and LUMO (default: HOMO)"
    group.add_argument("--level", nargs="+", default=["HOMO"], help=text)
    level_options.add_point(group)
    parts = ("real", "imag", "abs", "density")
    text = "default: real, but abs in the cube file of a complex state"
    group.add_argument("--part", choices=parts, help=text)
    add = parser.add_argument_group("cube file").add_argument
    add("--spacing", type=float, metavar="Å", help="between points (default: 0.12 or less)")
    add("--margin", type=float, metavar="Å", help="about the atoms, along non-periodic axes")
    add("--repeat", type=int, nargs=3, default=1, metavar="N", help="cells along each axis")
    add = level_options.add_figure(parser, None).add_argument
    add("--plane", nargs="+", help="xy, xz, yz, or three atoms' indices (default: a telling one)")
    add("--offset", type=float, default=0.0, metavar="Å", help="move the plane along its normal")
    add("--size", type=float, metavar="Å", help="the side of the picture")


def _number_or_name(word: str) -> int | str:
    return int(word) if word.removeprefix("-").isdecimal() and len(word) < 12 else word


def run(args: argparse.Namespace) -> int:
    """Write a cube file, a contour plot and the coefficients of each level."""
    lines = []
    with reporting():
        atoms, k = options.load(args), level_options.point(args)

        from ase_ehtb.analysis.orbitals.level import orbital
        from ase_ehtb.plot.orbital import plot_orbital
        from ase_ehtb.plot.style import new_figure

        plane = args.plane and [_number_or_name(word) for word in args.plane]
        cut = {"plane": plane[0] if plane and len(plane) == 1 else plane, "offset": args.offset}
        grid = {"spacing": args.spacing, "margin": args.margin, "repeat": args.repeat}
        for psi in [orbital(atoms.calc, _number_or_name(n), k, spin=args.spin) for n in args.level]:
            name = f"orbital_{psi.level}" + "_down" * args.spin
            name += "_k" + "_".join(f"{x + 0.0:.4g}" for x in psi.k) if psi.k.any() else ""
            name += f"_{args.part}" if args.part else ""
            directory, figure = options.output_directory(args), new_figure(4.8, 4.6)
            plot_orbital(psi, figure.subplots(), part=args.part or "real", size=args.size, **cut)
            norm = psi.write_cube(cube := directory / f"{name}.cube", args.part, **grid).norm
            paths = level_options.save(figure, directory / name, args.format)
            psi.write_csv(table := directory / f"{name}.csv")
            text = (
                f"{psi.energy:.3f} eV, {round(psi.occupation, 2):g} e, norm {norm:.4f} on the grid"
            )
            text += f", one of {psi.degeneracy} degenerate" * (psi.degeneracy > 1)
            text += "; complex, so the cube holds |ψ|" * (not psi.is_real and not args.part)
            lines += [(f"Level {psi.level}", text), level_options.written([cube, *paths, table])]
    print_table(lines)
    return 0
