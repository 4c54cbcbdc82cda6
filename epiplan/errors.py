"""The exceptions that epiplan raises. A problem with no safe plan is a result's status, not one of these."""


class EpiplanError(Exception):
    """Base class of every error that epiplan raises on purpose."""


class InputError(EpiplanError, ValueError):
    """A file, scenario or argument cannot be used. The message names the cause."""


class SolverError(EpiplanError, RuntimeError):
    """A solver broke down, or returned something that failed its check."""
