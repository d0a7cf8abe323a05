"""The `ehtb` command. Heavy libraries load only once a subcommand runs."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ase_ehtb.cli.commands import COMMANDS
from ase_ehtb.cli.console import print_report, reporting
from ase_ehtb.cli.options import guard_flags, keywords, named_files, output_directory
from ase_ehtb.cli.signals import stop_on_signals
from ase_ehtb.errors import EHTBError
from ase_ehtb.limits import memory_limit
from ase_ehtb.version import __version__

# Imports and JSON make many objects and little garbage; the default costs a tenth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for all subcommands."""
    parser = argparse.ArgumentParser(
        prog="ehtb",
        description="Extended-Hückel tight binding. Start with: ehtb run structure.cif",
    )
    parser.add_argument("--version", action="version", version=f"ehtb {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_flags, _, purpose, _) in COMMANDS.items():
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print the summary as JSON")
        add_flags(command)
    return parser


def _run(args: argparse.Namespace) -> None:
    """Call the command's workflow, and save and print its report."""
    from ase_ehtb.io.files import check_writable, to_json
    from ase_ehtb.workflows.report import save
    from ase_ehtb.workflows.staging import recover

    command, directory = COMMANDS[args.command], output_directory(args)
    if directory is not None:
        check_writable(directory)
        recover(directory)
    memory_limit()  # refuses a senseless figure
    module, _, function = command.workflow.rpartition(".")
    workflow = getattr(import_module(f"ase_ehtb.workflows.{module}"), function)
    with reporting(pulse=args.command != "batch") as messages, command.watch():
        report = workflow(**keywords(args, workflow))
        report.summary |= {"source": args.file} if "file" in args else {}
        report.summary |= {"block": args.block} if getattr(args, "block", None) else {}
        if directory is None:
            record = report.record(messages)
        else:
            formats, inputs = getattr(args, "format", None) or (), named_files(args)
            record = save(report, directory, formats, messages, inputs, not args.output)
    if refuge := record.get("moved_aside"):
        text = f"{directory}/ held earlier results, which were moved to {refuge}/."
        print(text + " Choose a folder with -o." * (not args.output), file=sys.stderr)
    if args.json:
        print(to_json(record, indent=1))
    else:
        print_report(report, record, directory)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status: 2 for a user's mistake."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks Γ or Å must not stop the run
            stream.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(guard_flags(sys.argv[1:] if argv is None else argv))
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        _run(args)
        sys.stdout.flush()
        return 0
    except EHTBError as error:
        print(f"ehtb {args.command}: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(f"ehtb {args.command}: error: out of memory. Use a smaller cell.", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print(f"ehtb {args.command}: interrupted", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)


def program() -> int:
    """Run `main` in a process that ends with it."""
    stop_on_signals()
    status = main()
    gc.freeze()  # the collections at exit would walk every loaded library, for a fifth of a run
    return status
