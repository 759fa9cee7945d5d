"""Every sample in the README, the docs and the help runs, in a folder with the example in it."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import polars as pl
import pytest

from invbatch.cli import invbatch as commands
from invbatch.spec.columns import OTHER_COLUMNS, SPECS

from .conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def folder(cli, tmp_path):
    assert cli("example demo --rows 300").code == 0
    for name in ("papers", "tutorial"):
        shutil.copytree(ROOT / "docs" / name, tmp_path / "docs" / name)
    return tmp_path


def shell(script, folder, environment):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        script = script.replace("8786", str(probe.getsockname()[1]))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    cache = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    environment = {**os.environ, **environment, "PATH": path, "HOME": str(folder), "XDG_CACHE_HOME": cache}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            ["sh", "-ec", script], env=environment, stdout=log, stderr=log, start_new_session=True
        )
    try:
        assert process.wait(200) == 0, (folder / "log").read_text()
    finally:
        if "&\n" in script:
            os.killpg(process.pid, signal.SIGKILL)


def run_line(cli, line):
    program, *words = shlex.split(line, comments=True)
    if program == "make":  # `.ci/run` runs these in earnest.
        assert subprocess.run(["make", "--dry-run", *words], cwd=ROOT, capture_output=True).returncode == 0
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert re.fullmatch(r"\.\[(\w+)\]", words[-1])[1] in extras
    else:
        done = cli(*words)
        assert (program, done.code) == ("invbatch", 0), done.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run(page, folder, cli, request):
    for language, name, sample in re.findall(r"(?ms)^```(\w*) ?(\S*)\n(.*?)^```", page.read_text()):
        if language == "text":  # What a command has just written.
            assert (folder / name).read_text() == sample
        elif name:
            (folder / name).write_text(sample)
        elif language == "python":
            exec(sample, {})
        elif language == "toml":
            (folder / "sample.toml").write_text(sample)
            run_line(cli, "invbatch solve demo/items.parquet --config sample.toml -o sample.csv")
        elif language == "cron":
            shell(sample.split(maxsplit=5)[5], folder, {})
        elif "s3://" in sample or "&\n" in sample:
            shell(sample, folder, request.getfixturevalue("object_store")[1] if "s3://" in sample else {})
        elif language != "powershell":  # The README says that its commands for Windows are not run.
            assert language == "sh"
            for line in sample.replace("\\\n", " ").splitlines():
                run_line(cli, line)


@pytest.mark.parametrize("name", ["", *commands.commands])
def test_each_help_has_an_example_that_runs(name, folder, cli):
    example = re.search(r"Example:\n((?: +invbatch .*\n)+)", cli(f"{name} --help").out)[1]
    if not name:
        shutil.rmtree("demo")
    for line in example.splitlines():
        run_line(cli, line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_plan_that_the_manual_reads_is_the_one_that_comes_out(cli):
    page = (ROOT / "docs" / "reading-a-plan.md").read_text()
    Path("three.csv").write_text(re.search(r"(?s)```csv three.csv\n(.*?)```", page)[1])
    done = cli(re.search(r"invbatch (solve .*)", page)[1])
    for row in pl.read_csv("plan.csv").select("order_quantity", "reorder_point", "order_now", "cost").rows():
        assert " | ".join(f"{figure:,.0f}" for figure in row) in page
    assert "optimal" in done.out


def test_the_reference_has_every_column():
    page = (ROOT / "docs" / "columns.md").read_text()
    assert [name for name in (*SPECS, *OTHER_COLUMNS) if f"`{name}`" not in page] == []
