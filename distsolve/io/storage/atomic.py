"""Replace a file or a folder so that a crash or a full disk leaves the old one whole."""

import ctypes
import errno
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from distsolve.io.storage.places import Place

PENDING = ".pending"


def write_file(place: Place, data: bytes) -> None:
    if place.remote:
        if place.remote.type_name not in ("s3", "gcs"):  # object stores have no folders
            place.remote.create_dir(place.parent.path)
        with place.remote.open_output_stream(place.path, compression=None) as stream:
            stream.write(data)
        return
    path = Path(place.path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path)
    try:
        _write_through(draft, data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_folder(place: Place, files: Mapping[str, bytes], ours: Collection[str]) -> None:
    """Write the files, drop the other names in `ours`, and keep everything else that is there.

    The last file marks the set as complete.
    """
    path = None if place.remote else Path(place.path).resolve()
    if path is None or (path.exists() and not _can_be_swapped(path)):
        _write_in_place(place, files, ours)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path)
    try:
        if path.exists():
            skip = {*ours, PENDING}
            shutil.copytree(
                path,
                draft,
                symlinks=True,
                copy_function=_link_or_copy,
                ignore=lambda folder, _: skip if folder == str(path) else (),
            )
        draft.mkdir(exist_ok=True)
        for name, data in files.items():
            _write_through(draft / name, data)
        if not path.exists():
            draft.rename(path)
        elif not _exchange(draft, path):
            _write_in_place(place, files, ours)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def current(place: Place, marker: str) -> Place:
    """Where the newest complete set of files is, should a write in place have been cut short."""
    return place / PENDING if (place / PENDING / marker).kind() == "file" else place


def _write_in_place(place: Place, files: Mapping[str, bytes], ours: Collection[str]) -> None:
    """Without a swap: a complete copy goes aside first, and readers prefer it while it is there."""
    marker, pending = list(files)[-1], place / PENDING
    if current(place, marker) is not place:
        names = sorted(pending.names(), key=lambda name: name == marker)
        _publish(place, {name: (pending / name).read() for name in names if name in ours}, ours)
    _remove(pending)
    try:
        for name, data in files.items():
            write_file(pending / name, data)
    except OSError:
        with suppress(OSError):
            _remove(pending)
        raise
    _publish(place, files, ours)


def _publish(place: Place, files: Mapping[str, bytes], ours: Collection[str]) -> None:
    marker = list(files)[-1]
    for name in (marker, *(set(ours) - set(files))):
        _remove(place / name)
    for name, data in files.items():
        write_file(place / name, data)
    _remove(place / PENDING / marker)
    _remove(place / PENDING)


def _remove(place: Place) -> None:
    if kind := place.kind():
        if place.remote:
            (place.remote.delete_file if kind == "file" else place.remote.delete_dir)(place.path)
        else:
            (os.remove if kind == "file" else shutil.rmtree)(place.path)


def _can_be_swapped(path: Path) -> bool:
    in_use = os.path.ismount(path) or Path.cwd().is_relative_to(path)
    return not in_use and os.access(path.parent, os.W_OK)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


def _write_through(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step. False where the system cannot."""
    rename = (
        getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
        if sys.platform == "linux"
        else None
    )
    if rename is None:
        return False
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    if rename(here, os.fsencode(one), here, os.fsencode(other), exchange) == 0:
        return True
    code = ctypes.get_errno()
    if code in (errno.EINVAL, errno.ENOSYS, errno.EXDEV, errno.EBUSY, errno.EOPNOTSUPP):
        return False
    raise OSError(code, os.strerror(code), str(other))
