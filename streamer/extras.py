"""Import a library that only an optional part of the package needs."""

import importlib
from types import ModuleType

from stages.errors import InputError


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say how to install ``extra``. ``purpose`` begins that message."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'In the emg-streamer checkout, run: pip install ".[{extra}]"'
        ) from error
