"""Working in a process that was forked after Polars had started.

Polars' threads do not survive a fork, and its next parallel call would wait for them for ever. So such a
process hands the work to a fresh interpreter, and passes frames as Arrow, which needs no threads.
"""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import polars as pl
import pyarrow as pa

from ..spec.wording import first_line
from . import forking


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, pl.DataFrame):  # Column by column, because exporting a whole frame uses the threads.
            return pl.DataFrame, (value.get_columns(),)
        if isinstance(value, pl.Series):
            return _series, (value.name, pa.chunked_array(value))
        return NotImplemented


def _series(name: str, chunks: Any) -> pl.Series:
    return pl.Series(name, chunks.combine_chunks())


def _dumps(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer, protocol=5).dump(value)
    return buffer.getvalue()


def safely(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function here or, if Polars cannot be used here, in a fresh interpreter."""
    return _in_fresh_process(function, *arguments) if forking.polars_is_inherited else function(*arguments)


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path or os.getcwd() for path in sys.path)}
    command = [sys.executable, "-P", "-m", __name__]
    done = subprocess.run(
        command, input=_dumps((function, arguments)), stdout=subprocess.PIPE, env=environment, check=True
    )
    succeeded, value = pickle.loads(done.stdout)
    if not succeeded:
        raise value
    return value


def _serve() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = _dumps((True, function(*arguments)))
    except Exception as error:
        portable = type(error).__module__.partition(".")[0] in ("builtins", "invbatch")
        answer = _dumps((False, error if portable else RuntimeError(first_line(error))))
    sys.stdout.buffer.write(answer)


if __name__ == "__main__":
    import importlib

    importlib.import_module(__spec__.name)._serve()  # Under its own name, so that pickles can find `_series`.
