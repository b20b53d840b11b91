"""The manual's code, the examples and the docstrings' examples all run."""

import doctest
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

from jmpda.cli.main import app
from jmpda.sweeps.plan import read_plan

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
WITH_DOCTESTS = sorted(
    "jmpda." + ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("jmpda.")
    for folder in ("jmpda", "verify", "experiments")
    for path in (ROOT / folder).rglob("*.py")
    if re.search(r">>> (?!.*\+SKIP)", path.read_text(encoding="utf-8"))
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_python_runs_from_top_to_bottom(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs_and_reports(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_example_sweep_runs():
    from jmpda import sweep

    file = ROOT / "examples" / "sweep.toml"
    assert len(sweep(file, trials=1).trials) == read_plan(file, trials=1).size


@pytest.mark.parametrize("module", WITH_DOCTESTS)
def test_a_docstrings_example_gives_what_it_shows(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted
    assert not failed


def test_every_command_shown_has_the_flags_shown():
    commands = typer.main.get_command(app).commands
    shown = [
        shlex.split(re.sub(r"[][]", "", line), comments=True)
        for page in PAGES
        for block in blocks(page, "console")
        for line in re.findall(r"\bjmpda (\w.*)", block.replace("\\\n", ""))
    ]
    assert shown
    for name, *words in shown:
        known = {flag for option in commands[name].params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= known, name


def test_every_link_leads_to_a_file_and_a_heading():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name} links to {file}#{anchor}"
