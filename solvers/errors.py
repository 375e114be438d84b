"""The one family of errors."""


class SosoptError(Exception):
    """Base of every error that sosopt raises on purpose."""


class InputError(SosoptError, ValueError):
    """A case, an option or a model cannot be used. The message names the cause."""


class SolverError(SosoptError, RuntimeError):
    """A solver is missing, or refused its model."""
