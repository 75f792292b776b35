"""The failures that undrift expects, each with a message meant for the user."""

__all__ = ["CheckFailed", "InputError", "ToolError", "UndriftError"]


class UndriftError(Exception):
    """Base of every expected failure. `status` is the command's exit status."""

    status = 1


class InputError(UndriftError, ValueError):
    """A file, key, value or flag cannot be used."""

    status = 2


class ToolError(UndriftError):
    """An external tool is missing or broke."""


class CheckFailed(UndriftError):
    """The work ran, and what it checked does not hold."""
