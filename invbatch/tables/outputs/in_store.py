"""An output in an object store. A file is staged on disk and uploaded; a folder is staged in the store and copied."""

import contextlib
import tempfile
from pathlib import Path

from ...spec.wording import first_line
from .. import remote
from .output import COMPLETE, PUBLISHING, Output, hidden_name, refuse_other_files


class StoreFile(Output):
    """One object."""

    def __init__(self, address: str) -> None:
        super().__init__(address)
        self.path = Path(address)
        self.staged = str(Path(tempfile.gettempdir(), hidden_name(self.path.name)))

    def claim(self) -> None:
        remote.check_reachable(self.address)
        Path(self.staged).touch(exist_ok=False)

    def prepare(self, stack: contextlib.ExitStack) -> None:
        """An upload appears whole, so nothing comes before it."""

    def publish(self) -> None:
        remote.upload(Path(self.staged), self.address)

    def discard(self) -> None:
        Path(self.staged).unlink(missing_ok=True)


class StoreFolder(Output):
    """A prefix with parts below it."""

    def __init__(self, address: str) -> None:
        super().__init__(address, is_folder=True)
        self.path = Path(address)
        self._target = address.rstrip("/")
        self.staged = f"{self._target.rpartition('/')[0]}/{hidden_name(self.path.name)}"

    def claim(self) -> None:
        refuse_other_files(_names_below(self._target))

    def prepare(self, stack: contextlib.ExitStack) -> None:
        """The workers have already put their parts in the store."""

    def publish(self) -> None:
        """A store cannot rename a folder. So the old one is copied aside first, and put back if anything fails."""
        aside = self.staged.removesuffix(".tmp") + ".old"
        old_names = [name for name in _names_below(self._target) if "/" not in name]
        try:
            for name in old_names:
                remote.copy(f"{self._target}/{name}", f"{aside}/{name}")
        except OSError:
            _clear(aside)
            raise
        try:
            _overwrite(self._target, self.staged, _names_below(self.staged))
        except OSError as error:
            try:
                _overwrite(self._target, aside, old_names)
            except OSError:
                raise OSError(f"the last plan is kept whole in {aside}. {first_line(error)}") from None
            _clear(aside)
            raise
        _clear(aside)

    def discard(self) -> None:
        _clear(self.staged)


def _names_below(prefix: str) -> list[str]:
    return sorted(name.removeprefix(prefix + "/") for name in remote.listing(prefix))


def _clear(prefix: str) -> None:
    """A failure to tidy up is not a failure of the run."""
    with contextlib.suppress(OSError):
        for name in remote.listing(prefix):
            remote.remove(name)


def _overwrite(target: str, source: str, names: list[str]) -> None:
    """The success marker goes first and comes back with the very last request, so nothing can fail after it."""
    remote.touch(f"{target}/{PUBLISHING}")
    remote.remove(f"{target}/{COMPLETE}")
    for name in _names_below(target):
        if name not in (*names, PUBLISHING):
            remote.remove(f"{target}/{name}")
    for name in names:
        if name != COMPLETE:
            remote.copy(f"{source}/{name}", f"{target}/{name}")
    remote.remove(f"{target}/{PUBLISHING}")
    if COMPLETE in names:
        remote.touch(f"{target}/{COMPLETE}")
