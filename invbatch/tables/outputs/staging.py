"""All the outputs of one run: claim them, keep them off the inputs, and put them in place together."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...spec.errors import InputError, PassingFailure
from ...spec.wording import first_line
from ...system.interruption import cleaned_up, too_late_to_stop
from .. import remote
from ..addresses import is_remote, shown
from .in_store import StoreFile, StoreFolder
from .on_disk import DiskOutput
from .output import Output

Location = str | os.PathLike[str]


class Outputs:
    """The outputs that a run has claimed, and the inputs that they may not replace."""

    def __init__(self, inputs: Iterable[Location]) -> None:
        self.inputs = [os.fspath(name) for name in inputs]
        self.claimed: list[Output] = []

    def claim(self, target: Location, is_folder: bool = False) -> Output:
        """Check that a target can be written, and return its output. The first one claimed is the last to appear."""
        output = self._output_for(os.fspath(target), is_folder)
        _refuse_overlap(output, self.inputs)
        if any(other.path == output.path for other in self.claimed):
            raise InputError(f"{output.name} is named for two outputs.")
        self.claimed.append(output)
        try:
            output.claim()
        except OSError as error:
            kind = PassingFailure if remote.is_passing(error, output.name) else InputError
            raise kind(f"{output.name}: cannot write there: {error.strerror or first_line(error)}.") from None
        return output

    def protect(self, inputs: Iterable[Location]) -> None:
        """Refuse any output that would replace one of these inputs, which are known only once a source is open."""
        names = [os.fspath(name) for name in inputs]
        for output in self.claimed:
            _refuse_overlap(output, names)

    def publish(self) -> None:
        """Put every output in place, after all the steps that are likely to fail."""
        if not self.claimed:
            return
        for output in self.claimed:
            output.prepare()
        with too_late_to_stop():
            for output in reversed(self.claimed):
                try:
                    output.publish()
                except OSError as error:
                    cause = error.strerror or first_line(error)
                    raise OSError(f"{output.name}: could not be put in place: {cause}") from None

    def discard(self) -> None:
        """Remove whatever is still staged."""
        for output in self.claimed:
            with contextlib.suppress(OSError):
                output.discard()

    def _output_for(self, address: str, is_folder: bool) -> Output:
        if is_remote(address):
            return StoreFolder(address) if is_folder else StoreFile(address)
        return DiskOutput(address, is_folder)


@contextlib.contextmanager
def staged_outputs(inputs: Iterable[Location] = ()) -> Iterator[Outputs]:
    """Yield the `Outputs` of a run that reads these inputs. They appear only if the block ends without an error."""
    outputs = Outputs(inputs)
    with cleaned_up(outputs.discard):
        yield outputs
        outputs.publish()


def _refuse_overlap(output: Output, inputs: Iterable[str]) -> None:
    for name in inputs:
        if output.path is not None and _overlaps(output.path, name):
            raise InputError(
                f"The output {output.name} would overwrite or join the input {shown(name)}. Choose another path."
            )


def _overlaps(output: Path, name: str) -> bool:
    path = Path(name) if is_remote(name) else Path(name).expanduser().resolve()
    would_be_read = output.suffix.lower() == ".parquet" and (path in output.parents or output.match(str(path)))
    is_same = path == output or (path.exists() and output.exists() and path.samefile(output))
    return is_same or would_be_read or output in path.parents
