"""Run numbered blocks of work on threads or on a Dask cluster, with progress and resumption.

A block's result depends only on the task, the seed and the block's number, never on which
worker ran it or when. That is what makes results equal for any number of workers.
"""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from surfstat._checkpoint import Checkpoint
from surfstat._errors import InputError, listing
from surfstat._progress import progress_bar
from surfstat._types import Array, Seed
from surfstat._version import __version__
from surfstat._wording import either, named

Block: TypeAlias = dict[str, Array]
Item = TypeVar("Item")
Value = TypeVar("Value")

_CGROUP = Path("/sys/fs/cgroup")
_worker = threading.local()


def resolve_seed(rng: Seed, checkpoint: str | os.PathLike[str] | None = None) -> int:
    """The integer that repeats a run. With no `rng`, it is the checkpoint's or a fresh one."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    if rng is None and checkpoint is not None:
        stored = Checkpoint.stored_seed(checkpoint)
        if stored is not None:
            return stored
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        # 53 bits survive any JSON reader.
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(
        f"{named('rng')} is {rng!r}; give a whole number from "
        f"0{either('', ', a numpy Generator, or None')}."
    )


def block_rng(seed: int, *key: int) -> np.random.Generator:
    """An independent stream for each key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def count_workers(n_jobs: int | None) -> int:
    """Threads to use: all that are allowed for None or -1, and one inside another block."""
    if n_jobs is not None and (
        not isinstance(n_jobs, int | np.integer) or n_jobs < -1 or not n_jobs
    ):
        raise InputError(
            f"{named('n_jobs')} is {n_jobs!r}; give a number of threads, or "
            f"{either('leave it out', 'None')} for all cores."
        )
    if getattr(_worker, "busy", False):
        return 1
    limit: int | None = getattr(_worker, "limit", None)
    if n_jobs is None or n_jobs == -1:
        return limit or _cores()
    return min(int(n_jobs), limit or int(n_jobs))


@contextmanager
def limit_threads(n_jobs: int | None) -> Iterator[None]:
    """Hold all work started inside, BLAS included, to `n_jobs` threads. None sets no limit."""
    if n_jobs is None or n_jobs == -1:
        yield
        return
    count, before = count_workers(n_jobs), getattr(_worker, "limit", None)
    importlib.import_module("scipy.linalg")  # Its own BLAS can only be limited once it is loaded.
    _worker.limit = count
    try:
        with _blas_threads(count):
            yield
    finally:
        _worker.limit = before


def thread_map(
    function: Callable[[Item], Value], items: Iterable[Item], n_jobs: int | None = None
) -> Generator[Value, None, None]:
    """`function` of each item, in order. Few are in flight, so memory is flat and Ctrl-C quick."""
    workers = count_workers(n_jobs)
    if getattr(_worker, "busy", False):
        yield from map(function, items)
        return
    with _blas_threads(1):
        if workers == 1:
            yield from (_as_worker(function, item) for item in items)
            return
        pool = ThreadPoolExecutor(workers)
        pending: deque[Future[Value]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(_as_worker, function, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


@contextmanager
def meanwhile(task: Callable[[], object]) -> Iterator[None]:
    """Run `task` on another thread beside the body, or before it where one thread is allowed."""
    if count_workers(None) == 1:
        task()
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(_as_worker, lambda _: task(), None)
        yield
        future.result()


def run_blocks(
    task: Callable[[int], Block],
    n_blocks: int | range,
    *,
    label: str,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: Checkpoint | None = None,
    progress: bool | None = None,
) -> Iterator[Block]:
    """Yield `task(0)`, `task(1)`, ... in order, taking finished ones from `checkpoint`.

    With a `dask.distributed` client the task, and the data that it holds, is sent once.
    """
    numbers = n_blocks if isinstance(n_blocks, range) else range(n_blocks)
    todo = [index for index in numbers if checkpoint is None or index not in checkpoint]
    fresh = thread_map(task, todo, n_jobs) if client is None else _dask_map(task, todo, client)
    computed = set(todo)
    with closing(fresh), progress_bar(label, len(numbers), progress) as advance:
        for index in numbers:
            if checkpoint is not None and index not in computed:
                block = checkpoint.load(index)
            else:
                block = next(fresh)
                if checkpoint is not None:
                    checkpoint.save(index, block)
            advance(1)
            yield block


def _dask_map(
    task: Callable[[int], Block], indices: Sequence[int], client: Any
) -> Generator[Block, None, None]:
    if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
        raise InputError(f"client is {client!r}; it must be a dask.distributed.Client.")
    checked = _check_cluster(client, set())
    # Unlike scattered data, a submitted task stays with the scheduler and outlives any worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_Parcel.opened, _Parcel(task), pure=False)
    waiting = iter(indices)
    pending: deque[Any] = deque()
    try:
        for done in range(len(indices)):
            if done % 16 == 0:  # The cluster may have grown.
                window = 32 + 4 * sum(client.nthreads().values())
            for index in islice(waiting, max(window - len(pending), 0)):
                pending.append(client.submit(_on_cluster, shared, index, pure=False))
            # A worker that joins later and cannot unpack its task may never answer.
            while not _has_ended(pending[0]):
                checked = _check_cluster(client, checked)
            if pending[0].status != "finished":
                _check_cluster(client, checked)
            yield pending.popleft().result()
    finally:
        client.cancel([*pending, shared])


def _has_ended(future: Any) -> bool:
    try:
        future.exception(timeout=2)
    except TimeoutError:
        return False
    return True


def _check_cluster(client: Any, checked: set[str]) -> set[str]:
    """Raise unless the scheduler and the workers not yet `checked` have this surfstat."""
    # The question uses only the standard library, so that any process can unpack it.
    question = pkgutil.resolve_name, "surfstat._version:__version__"
    answers = {}
    if fresh := [worker for worker in client.nthreads() if worker not in checked]:
        answers = client.run(*question, workers=fresh, on_error="return")
    if not checked:
        try:
            answers["the scheduler"] = client.run_on_scheduler(*question)
        except ImportError as error:
            answers["the scheduler"] = error
    if wrong := [
        f"{name} ({f'version {answer}' if isinstance(answer, str) else answer})"
        for name, answer in answers.items()
        if isinstance(answer, str | ImportError) and answer != __version__
    ]:
        raise InputError(
            f"The Dask cluster needs surfstat {__version__}, which is missing on "
            f"{listing(wrong, 3)}. Install it there, or start the cluster from this environment."
        )
    return checked | set(answers)


class _Parcel:
    """Hides a task from Dask, which would take a dataclass apart in search of futures."""

    def __init__(self, task: Callable[[int], Block]) -> None:
        self.task = task

    def opened(self) -> _Parcel:
        return self


def _on_cluster(parcel: _Parcel, index: int) -> Block:
    with _blas_threads(1):
        return _as_worker(parcel.task, index)


def _as_worker(function: Callable[[Item], Value], item: Item) -> Value:
    _worker.busy = True
    try:
        return function(item)
    finally:
        _worker.busy = False


@cache
def _cores() -> int:
    """Those that this process may run on, up to a container's quota of processor time."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # Without a quota, the first number is "max" or -1.
            quota, period = map(int, " ".join((_CGROUP / x).read_text() for x in names).split())
            return min(count or 1, -(-quota // period) if quota > 0 else sys.maxsize)
    return count or 1


@lru_cache(1)
def _blas(_n_modules: int) -> list[Any]:
    """The BLAS libraries, sought again after any import, which may have loaded another."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


_limit_lock = threading.Lock()
_limits: list[int] = []
_unlimited: dict[str, int] = {}  # the threads that each library had before


@contextmanager
def _blas_threads(count: int) -> Iterator[None]:
    """Keep BLAS from fighting our threads. Limits are global, so the lowest in force holds."""

    def apply(change: Callable[[int], None]) -> None:
        with _limit_lock:
            change(count)
            for library in _blas(len(sys.modules)):
                before = _unlimited.setdefault(library.filepath, library.num_threads or 1)
                if (wanted := min([before, *_limits])) != library.num_threads:
                    library.set_num_threads(wanted)
            if not _limits:
                _unlimited.clear()

    apply(_limits.append)
    try:
        yield
    finally:
        apply(_limits.remove)
