"""The writer leaves the old set of files or the new one."""

import shutil
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import groupby
from pathlib import Path

import pytest

from ase_ehtb import EHTBError
from ase_ehtb.workflows.report import Report, save
from ase_ehtb.workflows.staging import recover, replacing_together


def report(text, names=("dos.csv", "bands.csv")):
    writers = dict.fromkeys(names, lambda path: path.write_text(text))
    return Report("summary", {"text": text}, files=writers)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("step", range(7))
@pytest.mark.parametrize("moved", [False, True])
def test_an_interrupt_at_any_move_restores_the_old_set(tmp_path, monkeypatch, step, moved):
    save(report("old"), tmp_path, (), [])
    before, replace, moves = contents(tmp_path), Path.replace, []

    def interrupted(source, target):
        if tmp_path not in (source.parent, target.parent):
            return replace(source, target)
        moves.append(source)
        stop = len(moves) == step + 1
        if moved or not stop:
            replace(source, target)
        now = contents(tmp_path)  # what a kill at this moment would leave
        assert len({"old" in text for text in now.values()}) <= 1
        assert "summary.json" not in now or len(now) >= 3
        if stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save(report("new", ("dos.csv", "bands.csv", "levels.csv")), tmp_path, (), [])
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == 3


def test_a_failed_file_leaves_no_folder(tmp_path):
    failing = report("new")
    failing.files["levels.csv"] = lambda path: (path / "absent").write_text("")
    with pytest.raises(EHTBError, match="Cannot write"):
        save(failing, tmp_path / "a" / "b", (), [])
    assert not list(tmp_path.iterdir())


def test_a_folder_in_the_way_is_kept(tmp_path):
    (mine := tmp_path / "dos.csv" / "mine").mkdir(parents=True)
    with pytest.raises(EHTBError, match="is a folder"):
        save(report("new"), tmp_path, (), [])
    assert list(tmp_path.rglob("*")) == [mine.parent, mine]


@pytest.mark.parametrize("is_default", [False, True])
def test_a_kill_at_any_move_is_recovered(tmp_path, monkeypatch, is_default):
    folder, replace, copies = tmp_path / "live" / "out", Path.replace, []
    old, new = report("old"), report("new", ("dos.csv", "bands.csv", "levels.csv"))
    old.summary["source"], new.summary["source"] = "a.cif", "b.cif"
    save(old, folder, (), [])
    before = contents(folder)

    def watched(source, target):
        replace(source, target)
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies)) / "out"))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        save(new, folder, (), [], is_default=is_default)
    after, found = contents(folder), []
    for copy in copies:  # each is what a kill would have left
        recover(copy)
        found.append([before, after].index(contents(copy)))
        assert len(list(copy.iterdir())) == len(contents(copy))
        aside = [contents(path) for path in copy.parent.iterdir() if path != copy]
        assert aside == [before] * (is_default and found[-1])
    assert found == sorted(found) and found.count(0) >= 3 and found.count(1) >= 4


def test_a_kill_loses_no_renewed_input(tmp_path, monkeypatch):
    folder, replace, copies, new = tmp_path / "live", Path.replace, [], report("new")
    save(report("old"), folder, (), [])
    before, new.renews = contents(folder), "dos.csv"

    def watched(source, target):
        replace(source, target)
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        save(new, folder, (), [], [str(folder / "dos.csv")])
    found = []
    for copy in copies:
        recover(copy)
        found.append([contents(copy), *(contents(p) for p in copy.iterdir() if p.is_dir())])
    assert [key for key, _ in groupby(found)] == [[before], [contents(folder), before]]


def test_a_live_run_is_not_recovered(tmp_path):
    with ThreadPoolExecutor(1) as pool, replacing_together(tmp_path, "a.json") as stage:
        (stage.folder / "a.json").write_text("1")
        wait([pool.submit(recover, tmp_path)], 0.2)
    assert contents(tmp_path) == {"a.json": "1"}
