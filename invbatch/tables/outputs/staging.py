"""All the outputs of one run: claim them, keep them off the inputs, and put them in place together."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from ...spec.errors import InputError, PassingFailure
from ...spec.wording import first_line
from ...system.interruption import cleaned_up, too_late_to_stop
from .. import remote
from ..addresses import is_database, is_remote, shown
from ..databases.address import parse_address
from ..databases.reading import tables_behind
from ..table import TableId, compared_name
from .in_database import DatabaseOutput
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
        _refuse_same_files(output, self.inputs)
        self.claimed.append(output)
        try:
            output.claim()
        except PassingFailure:
            raise
        except OSError as error:
            kind = PassingFailure if remote.is_passing(error, output.name) else InputError
            raise kind(f"{output.name}: cannot write there: {error.strerror or first_line(error)}.") from None
        if any(_collide(output, other) for other in self.claimed if other is not output):
            raise InputError(f"{output.name} is named for two outputs.")
        if output.tables:
            _refuse_same_tables(output, self._input_tables)
        return output

    def protect(self, inputs: Iterable[Location | TableId]) -> None:
        """Refuse any output that would replace one of these inputs: an open source's `files` and `tables`."""
        named = list(inputs)
        for output in self.claimed:
            _refuse_same_files(output, [os.fspath(one) for one in named if not isinstance(one, TableId)])
            _refuse_same_tables(output, [one for one in named if isinstance(one, TableId)])

    def publish(self) -> None:
        """Put every output in place, after all the steps that are likely to fail."""
        if not self.claimed:
            return
        with contextlib.ExitStack() as stack:
            for output in self.claimed:
                output.prepare(stack)
            stack.enter_context(too_late_to_stop())
            for output in reversed(self.claimed):
                try:
                    output.publish()
                except OSError as error:
                    kind = PassingFailure if isinstance(error, PassingFailure) else OSError
                    cause = error.strerror or first_line(error)
                    raise kind(f"{output.name}: could not be put in place: {cause}") from None

    def discard(self) -> None:
        """Remove whatever is still staged."""
        for output in self.claimed:
            with contextlib.suppress(OSError):
                output.discard()

    @cached_property
    def _input_tables(self) -> list[TableId]:
        tables: list[TableId] = []
        for name in filter(is_database, self.inputs):
            with contextlib.suppress(InputError):  # Reading it will say what is wrong, unless a query takes its place.
                tables += tables_behind(name)
        return tables

    def _output_for(self, address: str, is_folder: bool) -> Output:
        if is_database(address):
            return DatabaseOutput(address, self.claimed)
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


def _collide(one: Output, other: Output) -> bool:
    if one.tables and other.tables:
        return not one.tables.isdisjoint(other.tables)
    files = (output.parts.file if isinstance(output, DatabaseOutput) else output.path for output in (one, other))
    return len({file and compared_name(file) for file in files}) == 1


def _refuse_same_tables(output: Output, inputs: Iterable[TableId]) -> None:
    for table in output.tables.intersection(inputs):
        raise InputError(
            f"The output {output.name} would replace the table {table.name}, which the run reads. Choose another table."
        )


def _refuse_same_files(output: Output, inputs: Iterable[str]) -> None:
    for name in inputs:
        if output.path is not None and _overlaps(output.path, name):
            raise InputError(
                f"The output {output.name} would overwrite or join the input {shown(name)}. Choose another path."
            )


def _overlaps(output: Path, name: str) -> bool:
    if is_database(name):
        return (file := parse_address(name).file) is not None and compared_name(output) == compared_name(file)
    path = Path(name) if is_remote(name) else Path(name).expanduser().resolve()
    would_be_read = output.suffix.lower() == ".parquet" and (path in output.parents or output.match(str(path)))
    is_same = path == output or (path.exists() and output.exists() and path.samefile(output))
    return is_same or would_be_read or output in path.parents
