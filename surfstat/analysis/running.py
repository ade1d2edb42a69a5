"""What surrounds the work of any command: checks, warnings, workers and the output folder."""

import shlex
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from surfstat._blocks import limit_threads
from surfstat._errors import InputError
from surfstat._provenance import Provenance
from surfstat._wording import RENAMED, Interface, spoken_to
from surfstat.analysis.files import inputs_of, resolved
from surfstat.analysis.folder import check_writable, staged
from surfstat.analysis.options.study import StudyOptions
from surfstat.analysis.toml import as_toml
from surfstat.design.random import random_facts
from surfstat.glm.rules import Facts, refuse

Kind = TypeVar("Kind", bound=StudyOptions)


@dataclass
class Run(Generic[Kind]):
    """A command at work. `warnings` grows by each one that is issued.

    `asked` holds the options as they were given, and `options` the same `resolved`.
    """

    asked: Kind
    options: Kind
    provenance: Provenance
    client: Any = None
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def folder(self, facts: Mapping[str, Any], seed: int | None) -> Iterator[Path]:
        """Yield a stage for --out's files, and add summary.json (of `facts`) and analysis.toml."""
        options = replace(self.asked, seed=seed)
        assert options.out is not None
        summary: dict[str, Any] = {}
        with staged(options.out, summary, options.COMMAND, inputs_of(self.options)) as stage:
            yield stage
            heard = list(dict.fromkeys(self.warnings))
            summary |= {**asdict(self.provenance), "warnings": heard, **facts}
            (stage / "analysis.toml").write_text(as_toml(options, options.out), encoding="utf-8")


@contextmanager
def running(options: Kind, arguments: Sequence[str] = ()) -> Iterator[Run[Kind]]:
    """Check the options and --out, then yield the run. `arguments` are the words as typed."""
    command = shlex.join(["surfstat", *arguments]) if arguments else options.command_line()
    run = Run(options, options, Provenance.now(command, options.smooth or None))
    shuffle = getattr(options, "shuffle", None) or "" if getattr(options, "shuffles", 0) else None
    style = "toml" if list(arguments[:1]) == ["run"] else "flags"
    user = Interface(style, shuffle, options.declared())
    with spoken_to(user), _overhearing(run.warnings.append), limit_threads(options.jobs):
        options.check(arguments)
        refuse(facts_of(options))
        if options.out is not None:
            check_writable(options.out)
        run.options = resolved(options)
        with _dask_client(options.scheduler) as run.client:
            yield run


def facts_of(options: StudyOptions) -> Facts:
    """What `glm.rules` can know before any file is read."""
    names = {own: name for name, own in RENAMED.items()}
    facts = {names.get(name, name): getattr(options, name) for name in options.declared()}
    return facts | {
        **random_facts(options.model or ""),
        "regions": options.of_regions,
        "maps": bool(options.covariate_map),
        "min_coverage": options.min_coverage < 1,
        "fwhm": options.COMMAND == "glm" and facts["fwhm"] is not None,
        **({"variates": True} if options.variates > 1 or len(options.value or ()) > 1 else {}),
    }


@contextmanager
def _overhearing(record: Callable[[str], None]) -> Iterator[None]:
    """Record each warning, even one that is ignored, and let it take its course."""
    filters, show, lock = list(warnings.filters), warnings.showwarning, threading.RLock()

    def heard(*details: Any, **_: Any) -> None:
        record(str(details[0]))
        with lock, warnings.catch_warnings():
            warnings.filters, warnings.showwarning = list(filters), show
            warnings.warn_explicit(*details[:4])

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = heard
        yield


@contextmanager
def _dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install surfstat with its dask extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that it printed "
            "when it started."
        ) from None
    with client:
        yield client
