"""What graphfh raises and warns."""


class InputError(ValueError):
    """An input that cannot be used. The message says where it is and what to do.

    Examples
    --------
    >>> import graphfh as fh
    >>> try:
    ...     fh.Graph([[0, -1], [-1, 0]])
    ... except fh.InputError as error:
    ...     print(str(error)[:30])
    edge (0, 1) has the weight -1:
    """


class RowError(InputError):
    """An error in one row of an array, which a reader can name by its file and line instead."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"row {self.row}: {self.problem}"


class SizeError(InputError):
    """A request that is too large. `causes` are the arguments that asked for it, if known."""

    def __init__(self, problem: str, advice: str, causes: dict[str, float] | None = None) -> None:
        super().__init__(problem, advice, causes)
        self.problem, self.advice, self.causes = problem, advice, causes or {}

    def __str__(self) -> str:
        given = (f"{name}, which is {value:,.12g}" for name, value in self.causes.items())
        return f"{self.problem}: {'lower ' + ', or '.join(given) if self.causes else self.advice}"


class KindError(InputError, TypeError):
    """An input of the wrong type, for which scikit-learn's callers expect a TypeError."""


class TrustWarning(UserWarning):
    """A result was computed, but it should not be taken at face value.

    Examples
    --------
    >>> import warnings, graphfh as fh
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fh.TrustWarning)  # stop instead
    """
