"""The writer leaves the old set of files or the new one."""

from pathlib import Path

import pytest

from ase_ehtb import EHTBError
from ase_ehtb.workflows.report import Report, save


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
