"""Where a run does its work: on threads or a cluster, and in memory or with scratch files."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from . import resources
from .cluster import OnCluster, ready
from .interruption import cleaned_up
from .scratch import ScratchFile
from .threads import ThreadPool, started_threads

BASE_MEMORY = 300_000_000  # Python, its libraries, and the writer's buffers.
_NARROWER = {"float64": "float32", "int32": "uint16"}  # Where nothing is lost, as with counts and days.
_CALLS_PER_THREAD = 3  # In one wave: enough to even out their lengths.


def budget_if_short(needed: int, memory: str | int | None) -> int | None:
    """Return the bytes that a run may use, if they are fewer than it needs."""
    budget = None if memory is None else resources.parse_size(memory)
    if BASE_MEMORY + needed <= resources.LEAST_MEMORY:
        return None
    budget = budget or int(0.8 * resources.available_memory())
    return budget if BASE_MEMORY + needed > budget else None


def scratch_folder(stack: ExitStack, notices: list[str]) -> Path:
    """Make and return a scratch folder, which goes when the stack closes or a signal ends the command."""
    folder = Path(tempfile.mkdtemp(prefix="invbatch-"))
    stack.enter_context(cleaned_up(partial(shutil.rmtree, folder, ignore_errors=True)))
    if resources.is_in_memory(folder):
        notices.append(
            f"Scratch files go to {folder.parent}, which is itself in memory. Set TMPDIR to a folder on a disk."
        )
    return folder


class Stashed:
    """An array in a file, of which any slice can be read back."""

    def __init__(self, file: ScratchFile, array: np.ndarray) -> None:
        narrow = array.astype(_NARROWER.get(array.dtype.name, array.dtype))
        stored = narrow if np.array_equal(narrow, array) else np.ascontiguousarray(array)
        self.file = file
        self.dtype = array.dtype
        self.stored_as = stored.dtype
        self.length = len(array)
        self.start = file.append([stored.view(np.uint8).data])[0][0]

    def __getitem__(self, some: slice) -> np.ndarray:
        first, end, _ = some.indices(self.length)
        size = self.stored_as.itemsize
        content = self.file.read(self.start + first * size, (end - first) * size)
        return np.frombuffer(content, self.stored_as).astype(self.dtype, copy=False)


class Workspace:
    def __init__(self, stack: ExitStack, thread_pool: ThreadPool, memory: str | int | None, client: Any) -> None:
        self.thread_pool = thread_pool
        self.notices = list[str]()
        self.scratch: Path | None = None  # Set once the work is known not to fit.
        self.client = client
        self.opened: list[Any] = []  # The files and tables that were read, which no output may replace.
        self.stack = stack
        self._memory = memory
        self._expected = 0
        self._file: ScratchFile | None = None

    @property
    def reads_lazily(self) -> bool:
        return self.scratch is not None or self.client is not None

    def expect(self, size: int) -> None:
        """Note that this many more bytes are about to be held."""
        self._expected += size
        if self.scratch is None and budget_if_short(self._expected, self._memory):
            self.scratch = scratch_folder(self.stack, self.notices)
            self._file = ScratchFile(self.scratch)
            self.stack.callback(self._file.close)

    def stash(self, array: np.ndarray) -> np.ndarray | Stashed:
        """Return an array as it is, or its stand-in in the scratch file once memory is short."""
        return array if self._file is None else Stashed(self._file, array)

    def in_waves(
        self, function: Callable[..., Any], tasks: Iterable[Any], *shared: Any, here: bool = False
    ) -> Iterator[Any]:
        """Give `function(task, *shared)` for each, in order and a few at a time. `here` keeps them off the cluster."""
        tasks = iter(tasks)
        is_remote = self.client is not None and not here
        threads = max(sum(self.client.nthreads().values()), 1) if is_remote else self.thread_pool.threads
        size = threads * (2 if self.scratch else _CALLS_PER_THREAD)

        def run(wave: list[Any]) -> list[Any]:
            if is_remote:
                return OnCluster(wave, self.client).map(function, *shared)
            return self.thread_pool.run(function, [(task, *shared) for task in wave])

        waves = iter(lambda: list(islice(tasks, size)), [])
        for results in map(run, waves) if is_remote or threads == 1 else _one_ahead(run, waves):
            yield from results


def _one_ahead(function: Callable[[Any], Any], arguments: Iterator[Any]) -> Iterator[Any]:
    """Each call runs while the caller works on the result before it."""
    with ThreadPoolExecutor(1, thread_name_prefix="invbatch") as ahead:
        for running, _ in pairwise(chain((ahead.submit(function, argument) for argument in arguments), [None])):
            assert running is not None
            yield running.result()


@contextmanager
def workspace(
    threads: int | None,
    memory: str | int | None = None,
    client: Any = None,
    progress: Callable[[str], None] = lambda stage: None,
) -> Iterator[Workspace]:
    """Give a workspace whose threads and scratch files last until the block ends."""
    with ExitStack() as stack:
        yield Workspace(
            stack, stack.enter_context(started_threads(threads)), memory, client and ready(client, progress)
        )
