"""What the site takes from outside docs/: the README, the examples and the docstrings."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

import surfstat
from surfstat._wording import worded
from surfstat.glm.rules import RULES

ROOT = Path(__file__).parents[2]


def on_files(files, config):
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "theme/pygments.css", content=colours))
    for script in sorted(ROOT.glob("examples/*.py")):
        files.append(File.generated(config, f"examples/{script.name}", abs_src_path=str(script)))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "index.md":
        return re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text(encoding="utf-8"))
    markdown = markdown.replace("<!-- RULES -->", _refusals())
    return re.sub(r"\.\./(?=examples/\w+\.py\))", "", markdown)


def _refusals():
    facts = {"random": "the random term", "subject_term": "id", "alone": "one subject"}
    rows = ["| With | Why not, and what instead |", "|---|---|"]
    for rule in RULES:
        given = [each.partition("=") for each in rule.when.split() if not re.search("[|!]", each)]
        values = {name: value or name in ("robust", "tfce", "moderate") for name, _, value in given}
        when = rule.when.replace(" ", "; ").replace("|", " or ").replace("!", "no ")
        why = re.sub(r'\w+=(\.\.\.|True|"\w+")', r"`\g<0>`", worded(rule.why, values | facts))
        rows.append(f"| {when} | {why} |")
    return "\n".join(rows)


def on_page_content(html, **_):
    """Drop the backslash of a pipe in a table's code, and the dash before no description."""
    html = re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)
    return re.sub(r'–\s*<div class="doc-md-description">\s*</div>', "", html)


class Docstrings(griffe.Extension):
    """Griffe reads the source without running it."""

    def on_object(self, *, obj, **_):
        if obj.docstring:
            section = r"^Parameters\n-+\n(?:.+\n?)+"
            obj.docstring.value = re.sub(section, _one_by_one, obj.docstring.value, flags=re.M)

    def on_class(self, *, cls, **_):
        if cls.path == "surfstat.analysis.glm.Analysis":
            cls.docstring.value = surfstat.Analysis.__doc__
        # A class without parameters comes from a function, and its constructor is internal.
        if cls.docstring and "\nParameters\n" not in cls.docstring.value:
            cls.members.pop("__init__", None)


def _one_by_one(section):
    """Griffe gives `a, b` the default of `a`, and takes the first of `{x, y}` for the default."""

    def entries(found):
        kind = re.sub(r"\{(.*?)\}", lambda x: x[1].replace(", ", " or "), found[2] or "")
        kind = "" if kind == " : optional" else kind
        return "".join(f"{name}{kind}\n{found[3]}" for name in found[1].split(", "))

    return re.sub(r"^([\w*, ]+?)( : .*)?\n((?: {4}.*\n?)+)", entries, section[0], flags=re.M)
