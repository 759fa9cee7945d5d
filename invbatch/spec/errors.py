"""The failures that a caller can act on."""


class InputError(ValueError):
    """The items, the job or an output path cannot be used. The message says where and why."""


class MissingColumn(InputError):
    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class NoRows(InputError):
    """A table has a header and nothing else, which is fine for open orders alone."""


class InfeasibleError(Exception):
    """No plan meets the limits. The message names them."""


class PassingFailure(OSError):
    """An outage, or an input that changed under the run. The same command may well work later."""


class FailedCheck(RuntimeError):
    """A plan contradicts its summary or its job. That is a fault in invbatch, and the plan is not given out."""

    def __str__(self) -> str:
        return f"The plan failed its final check: {self.args[0]}. Nothing was written. Please report this job."
