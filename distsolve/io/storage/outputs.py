"""Refuse an output that would fail or destroy something, before any work is done."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from distsolve.base.errors import InputError
from distsolve.io.storage.places import Place


def require_writable(folder: Place) -> None:
    """The folder, or else the nearest one above it, must take a new file."""
    if folder.remote:
        return
    path = Path(os.path.realpath(folder.path))
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except NotADirectoryError:
        why = f"{nearest} is a file, not a folder"
    except PermissionError:
        why = f"you have no permission to save files in {nearest}"
    except OSError as error:
        why = f"no file can be saved in {nearest} ({error.strerror})"
    else:
        return
    raise InputError(f"{folder} cannot be written: {why}; choose another place with --out")


def require_own_file(
    file: Place, is_ours: Callable[[bytes], bool], what: str, flag: str = "--out"
) -> None:
    """A file may be replaced only if it is empty, or an earlier one of the same kind."""
    kind = file.kind()
    if kind == "folder" or (kind and (data := file.read()) and not is_ours(data)):
        raise InputError(
            f"{file} is there already and is not {what} of distsolve's, so it is left alone; "
            f"move it, or choose another place with {flag}"
        )
    require_writable(file.parent)
