"""What the site takes from outside docs/: the README, the examples and the docstrings."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

import surfstat

ROOT = Path(__file__).parents[2]


def on_files(files, config):
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "theme/pygments.css", content=colours))
    for script in sorted(ROOT.glob("examples/*.py")):
        files.append(File.generated(config, f"examples/{script.name}", abs_src_path=str(script)))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        return re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text(encoding="utf-8"))
    return markdown.replace("](../examples/", "](examples/")


class Docstrings(griffe.Extension):
    """Griffe reads the source without running it."""

    def on_class(self, *, cls, **_):
        if cls.path == "surfstat.analysis.glm.Analysis":
            cls.docstring.value = surfstat.Analysis.__doc__
        # A class without parameters comes from a function, and its constructor is internal.
        if cls.docstring and "\nParameters\n" not in cls.docstring.value:
            cls.members.pop("__init__", None)
