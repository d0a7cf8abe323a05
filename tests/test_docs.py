"""The manual is true: its links resolve, its lists are whole, and its code gives its figures."""

import ast
import inspect
import json
import re
import shlex
import shutil
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from manual import PAGES, anchors, blocks, links, prose, read, run_python, spans, table
from systems import ROOT, STRUCTURES

import ase_ehtb
from ase_ehtb.cli.main import COMMANDS, build_parser, main
from ase_ehtb.cli.options import guard_flags

REFERENCE, USAGE = ROOT / "docs" / "reference.md", ROOT / "docs" / "usage.md"
MARKDOWN = [*PAGES, *sorted((ROOT / "examples").glob("*/README.md"))]
FILES = {spans(row[0])[0]: row[2] for row in table(USAGE, "command", "gives", "files")}


def each(pages):
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


def commands(code):
    """Return the arguments of each `ehtb` line."""
    lines = [line for line in code.replace("\\\n", "").splitlines() if line.startswith("ehtb ")]
    return [shlex.split(line, comments=True)[1:] for line in lines]


def subcommands():
    (choice,) = (action for action in build_parser()._actions if action.dest == "command")
    return choice.choices


@each(MARKDOWN)
def test_links_resolve(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchors(target).count(anchor) == 1, link


@each(PAGES)
def test_paths_that_a_page_names_exist(page):
    for path in spans(prose(page)):
        if re.fullmatch(r"(tests|examples|docs|\.ci)/[\w./-]*", path):
            assert (ROOT / path).exists(), path
        elif re.fullmatch(r"[a-z]+/[\w/]*(\.py|/)?", path) and path.endswith((".py", "/")):
            assert (ROOT / "ase_ehtb" / path).exists() or (ROOT / path).exists(), path


def test_pages_that_the_code_names_exist():
    sources = [*(ROOT / "ase_ehtb").rglob("*.*"), *(ROOT / "examples").rglob("*.py")]
    text = "\n".join(read(path) for path in sources if path.suffix in (".py", ".csv"))
    named = re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", text)
    assert named
    for path, anchor in named:
        assert (ROOT / path).exists(), path
        assert not anchor or anchor in anchors(ROOT / path), (path, anchor)


def test_the_readme_lists_every_page_and_every_figure_is_shown():
    rows = table(PAGES[0], "page")
    assert sorted(ROOT / re.search(r"\((.*)\)", row[0])[1] for row in rows) == PAGES[1:]
    shown = {(page.parent / link).resolve() for page in MARKDOWN for link in links(page)}
    assert {path.resolve() for path in (ROOT / "docs" / "figures").iterdir()} <= shown


def signature(name):
    """Return a public name's signature, without annotations."""
    whole = inspect.signature(getattr(ase_ehtb, name))
    parameters = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    return inspect.Signature(parameters)


def test_the_reference_lists_what_is_exported():
    listed = [spans(row[0])[0].partition("(")[0] for row in table(REFERENCE, "name")]
    assert sorted(listed) == sorted(ase_ehtb.__all__)


def test_the_reference_shows_true_signatures():
    for row in table(REFERENCE, "name"):
        shown = spans(row[0])[0]
        name, bracket, _ = shown.partition("(")
        if bracket or inspect.isfunction(getattr(ase_ehtb, name)):
            assert shown == name + str(signature(name)).replace("'", '"')


@each([page for page in PAGES if page != REFERENCE])
def test_calls_in_the_text_can_be_made(page):
    """A call binds to its function; a parameter shown with its default is where it is shown."""
    for span in spans(prose(page)):
        name = span.partition("(")[0]
        if name not in ase_ehtb.__all__ or not span.endswith(")"):
            continue
        call = ast.parse(span.replace("…", "..."), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            continue
        true = signature(name)
        true.bind_partial(*call.args, **{each.arg: each for each in call.keywords if each.arg})
        for place, each in enumerate(call.keywords, len(call.args)):
            parameter = true.parameters.get(each.arg)
            if parameter and ast.unparse(each.value) == repr(parameter.default):
                assert parameter.kind != parameter.KEYWORD_ONLY, f"{span}: keyword only"
                assert list(true.parameters)[place] == each.arg, span


@each(PAGES)
def test_flags_in_the_text_exist(page):
    flags = {flag for parser in subcommands().values() for flag in parser._option_string_actions}
    flags |= set(re.findall(r'"(--[a-z-]+)"', read(ROOT / "tests" / "benchmarks" / "run.py")))
    own = [span for span in spans(prose(page)) if span.startswith(("--", "ehtb "))]
    assert set(re.findall(r"--[a-z][a-z-]*", " ".join(own))) <= flags | {"--version"}


def test_the_table_of_keywords_is_the_calculators():
    rows = table(USAGE, "keyword", "default")
    defaults = ase_ehtb.EHTB().get_default_parameters()
    assert sorted(name for row in rows for name in spans(row[0])) == sorted(defaults)
    for names, default, _ in rows:
        for name in spans(names):
            assert ast.literal_eval(default.strip("`")) == defaults[name], name


def test_the_table_of_summary_keys_is_whole(tmp_path):
    arguments = [str(STRUCTURES / "water.xyz"), "--magmom", "2", "--coop", "-o", str(tmp_path)]
    assert main(["run", *arguments]) == 0
    listed = [key for row in table(USAGE, "key of `summary.json`") for key in spans(row[0])]
    keys = json.loads(read(tmp_path / "summary.json")).keys()
    arguments = [str(STRUCTURES / "silicon.cif"), "--soc", "--kpts", "2", "2", "2"]
    assert main(["run", *arguments, "-o", str(tmp_path)]) == 0
    assert sorted(listed) == sorted(keys | json.loads(read(tmp_path / "summary.json")).keys())


def test_the_table_lists_every_command_and_the_manual_runs_each():
    assert sorted(FILES) == sorted(COMMANDS)
    code = [code for page in PAGES for _, code, _, run in blocks(page) if run]
    assert {arguments[0] for arguments in commands("".join(code))} == set(COMMANDS)


def run_command(arguments):
    """Run a command, and compare the files that it writes with its row of the table."""
    for folder in Path().glob("*_ehtb"):
        shutil.rmtree(folder)
    assert main(arguments) == 0, arguments
    written = [path.name for path in Path().glob("*_ehtb/*")]
    # Capitals stand for a part of the name that varies. Files after a semicolon are optional.
    listed, always = (
        [re.sub("[A-Z]+", "*", name) for name in spans(text) if "." in name]
        for text in (FILES[arguments[0]], FILES[arguments[0]].split(";")[0])
    )
    for name in written:
        assert any(fnmatchcase(name, pattern) for pattern in listed), (arguments, name)
    for pattern in always:
        assert any(fnmatchcase(name, pattern) for name in written), (arguments, pattern)
    if written:
        first = next(name for name in listed if name.endswith(".json") and name in written)
        (path,) = Path().glob(f"*_ehtb/{first}")
        assert sorted(json.loads(read(path))["files"]) == sorted(written)


@each([page for page in PAGES if blocks(page)])
@pytest.mark.filterwarnings("ignore::ase_ehtb.EHTBWarning")
def test_code_runs_and_gives_the_stated_figures(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(STRUCTURES, tmp_path / "examples" / "structures")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, line, run in blocks(page):
        if language == "python" and run:
            run_python(code, names, str(page), line)
        elif language == "python":
            compile(code, str(page), "exec")
        elif language == "csv":
            Path("shown.csv").write_text(code, encoding="utf-8")
            assert code.splitlines()[-1].split(",")[0] in ase_ehtb.Basis.load("shown.csv")
        elif not language and run:  # what the code above prints
            assert code in capsys.readouterr().out
        for arguments in commands(code) if language == "sh" else []:
            if run:
                run_command(arguments)
            else:
                build_parser().parse_args(guard_flags(arguments))


@pytest.mark.parametrize(
    "code", ["1.26  # 1.2 eV", "print([1, 2])  # [1, 3]", "(1, 2)  # 1", "0.4  # 0", "x = 2  # −2"]
)
def test_a_false_figure_is_caught(code):
    with pytest.raises(AssertionError, match="says"):
        run_python(code, {}, "page")
