"""Runs every code block of the README and the manual, each page in one namespace and one folder."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import beamkit
import beamkit.labs
from beamkit.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def needs_sionna(page):
    return any(
        re.search("beamkit.link|bk.link|beamkit simulate|import torch", code)
        for kind, code in blocks(page)
        if kind != "text"
    )


def run_commands(script):
    """Those that start `beamkit`; each must exit with 0, or with what its comment `# exit N` says."""
    for line in script.replace("\\\n", " ").splitlines():
        if command := re.search(r"(?:^|\.venv/bin/)beamkit (.*)", line):
            wanted = re.search(r"# exit (\d)", line)
            assert main(shlex.split(command[1], comments=True)) == (int(wanted[1]) if wanted else 0), line


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.xdist_group("sionna")] * needs_sionna(page)) for page in PAGES],
    ids=lambda page: page.name,
)
def test_every_code_block_runs(page, tmp_path, monkeypatch, request):
    if needs_sionna(page):
        request.getfixturevalue("sionna_installed")
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: pyplot.close("all"))
    namespace = {"__name__": "__main__"}
    for kind, code in blocks(page):
        assert kind in ("python", "sh", "toml", "text", "diff", "matlab"), (
            f"a block of {kind!r} would not be run"
        )
        if kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif kind == "sh":
            run_commands(code)
        elif kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = {
        module: set(re.findall(r"`(\w+)", " ".join(re.findall(r"^\| (`[^|]*)", section, re.MULTILINE))))
        for module, section in re.findall(r"^## `([\w.]+)`\n\n((?:\|.*\n)+)", page, re.MULTILINE)
    }
    modules = (
        beamkit,
        beamkit.channels,
        beamkit.codebooks,
        beamkit.solvers,
        beamkit.plots,
        beamkit.link,
        beamkit.labs,
    )
    assert listed == {module.__name__: set(module.__all__) for module in modules}
