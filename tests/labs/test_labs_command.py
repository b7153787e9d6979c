"""`beamkit labs`."""

import errno
import os
import shlex
import tomllib
from pathlib import Path

import nbformat
import pytest

import beamkit as bk
from beamkit.cli import main


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_writes_ten_notebooks_and_scenarios_that_load(tmp_path):
    folder = tmp_path / "new" / "course"
    assert main(["labs", str(folder)]) == 0
    assert sorted(int(path.name.split("-")[0]) for path in folder.glob("*.ipynb")) == list(range(1, 11))
    assert all(b"raise NotImplementedError" in path.read_bytes() for path in folder.glob("*.ipynb"))
    assert bk.load_scenario(folder / "scenarios" / "umi.toml").num_users == 24


def test_a_second_run_restores_what_is_missing_and_keeps_edits(tmp_path, capsys):
    main(["labs", str(tmp_path)])
    edited, deleted, linked, *_ = sorted(tmp_path.glob("?-*.ipynb"))
    edited.write_text("my work")
    (tmp_path / "scenarios" / "umi.toml").write_text("mine too")
    linked.unlink()
    linked.symlink_to(tmp_path / "unplugged.ipynb")
    before = contents(tmp_path)
    deleted.unlink()
    capsys.readouterr()

    assert main(["labs", str(tmp_path)]) == 0
    assert contents(tmp_path) == before
    outcomes = [line.split()[0] for line in capsys.readouterr().out.splitlines() if ".ipynb" in line]
    assert outcomes == ["kept", "written", "kept", *["unchanged"] * 7]


def test_solutions_go_beside_the_student_s_notebooks(tmp_path):
    main(["labs", str(tmp_path)])
    before = contents(tmp_path)
    assert main(["labs", str(tmp_path), "--solutions"]) == 0
    added = dict(contents(tmp_path).items() - before.items())
    assert len(added) == 10
    assert all(path.name.endswith("-solutions.ipynb") for path in added)
    assert not any(b"NotImplementedError" in content for content in added.values())


def test_install_adds_a_first_cell_and_changes_no_other(tmp_path):
    source = "beamkit[explore] @ https://example.org/my%20course/beamkit.whl?a=1&b=2"
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    assert main(["labs", str(tmp_path / "plain")]) == 0
    assert main(["labs", str(tmp_path / "hosted"), "--install", source]) == 0
    for path in (tmp_path / "plain").glob("*.ipynb"):
        hosted = nbformat.read(tmp_path / "hosted" / path.name, 4)
        nbformat.validate(hosted)
        first, *rest = hosted.cells
        extra = project["optional-dependencies"]["sionna"] * path.name.startswith("6-")
        assert first.cell_type == "code"
        assert shlex.split(first.source) == ["%pip", "install", "--quiet", source, *extra]
        assert [cell.source for cell in rest] == [cell.source for cell in nbformat.read(path, 4).cells]


@pytest.mark.parametrize("source", ["", " ", "-e .", 'my "own".whl', "$HOME/a.whl", "{name}.whl", "a\nb"])
def test_a_source_that_pip_would_not_get_as_typed_is_refused(tmp_path, capsys, source):
    assert main(["labs", str(tmp_path / "course"), f"--install={source}"]) == 2
    assert "--install" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("obstacle", ["course", "course/scenarios"])
def test_a_file_in_the_way_is_bad_input(tmp_path, capsys, obstacle):
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_text("notes")
    assert main(["labs", str(tmp_path / "course")]) == 2
    assert "a file is in the way" in capsys.readouterr().err
    assert contents(tmp_path) == {tmp_path / obstacle: b"notes"}


def test_a_full_disk_leaves_no_half_notebook(tmp_path, capsys, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert main(["labs", str(tmp_path)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert not contents(tmp_path)
