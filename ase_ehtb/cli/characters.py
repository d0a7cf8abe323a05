"""`ehtb characters`."""

import argparse

from ase_ehtb.cli import level_options, options
from ase_ehtb.cli.console import print_table, reporting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this subcommand's flags."""
    options.add_file_arguments(parser)
    level_options.add_point(parser.add_argument_group("levels"))
    level_options.add_figure(parser, "absolute")


def run(args: argparse.Namespace) -> int:
    """Print the table, and write characters.png and characters.csv."""
    with reporting():
        atoms = options.load(args)

        from ase_ehtb.analysis.symmetry.characters import characters
        from ase_ehtb.plot.characters import figure_size, plot_characters, shown_multiplets
        from ase_ehtb.plot.style import new_figure

        table = characters(atoms.calc, level_options.point(args), spin=args.spin)
        figure = new_figure(*figure_size(table, len(shown_multiplets(table, args.emin, args.emax))))
        plot_characters(table, figure.subplots(), emin=args.emin, emax=args.emax)
        directory = options.output_directory(args)
        paths = level_options.save(figure, directory / "characters", args.format)
        table.write_csv(numbers := directory / "characters.csv")
    print(table)
    print_table([level_options.written([*paths, numbers])])
    return 0
