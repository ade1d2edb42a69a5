"""The manual's code blocks and the examples run, each in an empty folder."""

import inspect
import os
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import surfstat as ss
from surfstat.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXTRAS = {"gait.md": "ezc3d"}


def blocks(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.filterwarnings("ignore:.*for a gap", "ignore:.*residual degrees of freedom")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_blocks(page, tmp_path, monkeypatch):
    if page.name in EXTRAS:
        pytest.importorskip(EXTRAS[page.name])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if page.name == "README.md":  # Its examples follow the demo.
        assert main(["demo"]) == 0
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("surfstat "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
            if line.startswith("python examples/recipe_data.py"):
                monkeypatch.setattr(sys, "argv", line.split()[1:])
                runpy.run_path(str(ROOT / sys.argv[0]), run_name="__main__")
    if page.parent.name == "recipes":
        picture = tmp_path / f"{page.stem}.png"
        assert picture.exists()
        if os.environ.get("SURFSTAT_REDRAW"):
            shutil.copy(picture, page.parent)


@pytest.mark.parametrize(
    "script",
    [*sorted(ROOT.glob("examples/*.py")), *sorted(ROOT.glob("validation/validate_*.py"))],
    ids=lambda path: path.name,
)
def test_examples(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--out", "out"])
    runpy.run_path(str(script), run_name="__main__")
    assert list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "module", [ss, ss.simulate, ss.power, ss.oned], ids=lambda module: module.__name__
)
def test_the_reference_draws_on_every_public_docstring(module):
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api*.md"))
    shown = [pkgutil.resolve_name(name) for name in re.findall(r"^::: (.+)", pages, re.MULTILINE)]
    shown += [getattr(x, name) for x in filter(inspect.ismodule, shown) for name in x.__all__]
    for item in (getattr(module, name) for name in module.__all__):
        assert item in shown or not callable(item), item
