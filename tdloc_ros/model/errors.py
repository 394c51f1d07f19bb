"""Errors that are the user's to fix. Commands and nodes show them as one line, with no traceback."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, setting or request cannot be used. The message names the cause."""


class SettingError(InputError):
    """A setting is unknown, of the wrong type or out of range."""


class MissingExtraError(InputError):
    """An optional package is needed and is not installed."""


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say what to install for `purpose` ("Reading bags")."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f"{purpose} needs {package} ({error}): pip install {package}") from error
