"""The command line. Each command imports the engine only when it runs, so that --help is quick."""

import contextlib
import gc
import io
import os
import sys
from typing import NoReturn

import click

from invbatch_kernels import CompileError

from .. import __version__
from ..spec.errors import FailedCheck, InfeasibleError, InputError
from ..spec.wording import first_line
from ..system import allocator, interruption
from . import demand, display, planning, study

_YOUNG_OBJECTS = 20_000  # Between looks for garbage. At the usual 700, those take a seventh of the imports' time.


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def invbatch() -> None:
    """Order quantities and reorder points for millions of items under shared limits.

    \b
    Example:
      invbatch example demo
      invbatch solve demo/items.parquet --config demo/job.toml -o demo/plan.csv

    Exit codes: 0 done; 2 bad input or usage; 3 the limits cannot be met; 1 anything else.
    """


for _module in (planning, study, demand):
    for _command in vars(_module).values():
        if isinstance(_command, click.Command):
            invbatch.add_command(_command)


def run(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        return int(invbatch.main(arguments, "invbatch", standalone_mode=False, windows_expand_args=False) or 0)
    except click.ClickException as error:
        error.show()
        return 2
    except InputError as error:
        return _failed(str(error), 2)
    except InfeasibleError as error:
        return _failed(str(error), 3)
    except (click.Abort, KeyboardInterrupt):
        return _failed(interruption.MESSAGE, 1)
    except (OSError, MemoryError, FloatingPointError, FailedCheck) as error:
        return _failed(first_line(error), 1)
    except CompileError as error:
        return _failed(str(error).strip(), 1)


def main() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its exit code."""
    # One thread, because nothing here calls BLAS on a large matrix and starting its pool takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_YOUNG_OBJECTS)
    allocator.reuse_freed_memory()
    interruption.exit_cleanly_on_signals()
    if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ:  # A pipe would get a code page of 256 letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8")
    code = run()
    # Everything is closed by now, and freeing millions of rows one object at a time would take a tenth of the run.
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)


def _failed(message: str, code: int) -> int:
    display.line(f"Error: {message}", is_error=True)
    return code
