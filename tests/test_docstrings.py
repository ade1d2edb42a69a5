"""Everything public has a numpydoc docstring that matches its signature, and examples that run."""

import doctest
import inspect
import re

import pytest

import surfstat as ss
from surfstat.analysis.options.glm import GlmOptions
from surfstat.design.matrix import Design
from surfstat.inference.result import Expected, NullDistribution
from surfstat.io.curves.curves import Curves
from surfstat.io.data import LazyData
from surfstat.rft.smoothness import Smoothness

# Users get these from functions, so their docstrings give attributes in place of parameters.
RETURNED = [
    *(ss.Domain, ss.GLMFit, ss.Norm, ss.CSPM, ss.Result, ss.InputError, ss.SurfstatWarning),
    *(Curves, Design, Expected, LazyData, NullDistribution, Smoothness),
    *(ss.simulate.Validation, ss.simulate.meshes.Cortex),
    *(ss.power.Experiment, ss.power.PowerCurve, ss.power.PowerResult),
    *(ss.power.noise.Noise, ss.power.signals.Signal),
]
# These have private names, and only their methods are public.
CALCULATOR = ss.oned.prob.RFTCalculator()
UNNAMED = [type(x) for x in (ss.oned.t, ss.oned.norm, CALCULATOR.p, CALCULATOR.expected)]


def exported(module):
    for item in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(item):
            yield from exported(item)
        elif inspect.isclass(item) or inspect.isfunction(item):
            yield item


def members(cls):
    """Those that the package defines, inherited ones too."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("surfstat")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


PUBLIC = list(dict.fromkeys([*exported(ss), *RETURNED]))
CLASSES = [item for item in PUBLIC if inspect.isclass(item)]
METHODS = list(
    dict.fromkeys(x for cls in CLASSES + UNNAMED for x in members(cls).values() if is_method(x))
)


def each(items):
    return pytest.mark.parametrize("item", items, ids=lambda x: f"{x.__module__}.{x.__qualname__}")


def section(item, title):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(item, title):
    """The names in a section that have a description under them."""
    heads = re.findall(r"^(\S.*)\n {4}\S", section(item, title), re.MULTILINE)
    return [name for head in heads for name in head.split(" : ")[0].split(", ")]


@each([item for item in PUBLIC + METHODS if item not in RETURNED])
def test_parameters_and_return(item):
    signature = inspect.signature(item)
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    names = [stars.get(p.kind, "") + p.name for p in signature.parameters.values()]
    if item is ss.Analysis:
        names += GlmOptions.declared()
    assert item.__doc__
    assert sorted(described(item, "Parameters")) == sorted(set(names) - {"self"})
    returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None")
    assert bool(section(item, "Returns")) == returns


@each(CLASSES)
def test_attributes(item):
    listed = {name for base in item.__mro__ for name in described(base, "Attributes")}
    listed |= set(described(item, "Parameters"))
    for name, member in members(item).items():
        own_docstring = hasattr(member, "__get__") and member.__doc__
        assert own_docstring or name in listed, name


@each(PUBLIC + [method for method in METHODS if ">>>" in (method.__doc__ or "")])
def test_examples(item, tmp_path, monkeypatch):
    """Each runs as a reader would paste it: in an empty folder, with nothing imported."""
    if item.__module__.endswith("registration"):
        pytest.importorskip("fdasrsf")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(section(item, "Examples"), {}, item.__name__, "", 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
    assert any(not example.options.get(doctest.SKIP) for example in test.examples)
