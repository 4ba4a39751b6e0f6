"""Replace files so that a kill or a full disk leaves the old ones or the new ones, whole.

A set of files is replaced inside the folder that is there, and nothing else in it is touched:

1. The new set is staged in `.pending`. Its last file, the *marker*, commits it.
2. The old marker is removed, and the files take their places, the new marker last.
3. `.pending` is cleared, its marker first.

So there is always one complete set: in `.pending` if that has a marker, and else in the folder.
"""

import os
import shutil
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from distsolve.base.errors import InputError
from distsolve.io.storage.locks import LOCK, exclusive
from distsolve.io.storage.places import Place

T = TypeVar("T")

PENDING = ".pending"
SPARE = ".new"  # the ending of a staged file's twin, which is renamed into its place
READ_TRIES = 100  # each try loses only to a whole write that falls inside it


def write_file(place: Place, data: bytes) -> None:
    if place.remote:
        place.put(data)
        return
    path = Path(place.path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_of(path)
    try:
        Place(str(draft)).put(data)
        _take_place(str(draft), str(path))
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.tmp")


def write_set(
    folder: Place,
    files: Mapping[str, bytes],
    names: Collection[str] = (),
    claim: Callable[[], Collection[str]] = tuple,
) -> None:
    """Write the files, of which the last is the marker. A set may have any of the `names`.

    `claim` runs once no other writer is at work. It returns the old set's files, or raises.
    """
    marker = list(files)[-1]
    names = {*names, *files}
    folder.make_folder()
    with exclusive(folder):
        old = claim()
        if _is_pending(folder, marker):  # an earlier write was committed, and then cut short
            staged = [name for name in names - {marker} if (folder / PENDING / name).kind()]
            _publish(folder, [*staged, marker], old)
            old = staged
        try:
            _clear(folder, names, marker)
            _stage(folder / PENDING, files)
        except BaseException:
            with suppress(OSError):
                _clear(folder, names, marker)
            raise
        _publish(folder, list(files), old)
        _clear(folder, names, marker)


def write_new_folder(folder: Place, files: Mapping[str, bytes]) -> None:
    """A set for readers that know nothing of `.pending`. It is written beside its place, and moved
    there whole. In case that cannot be done, they must be unable to do without its marker."""
    if folder.remote or folder.kind():
        write_set(folder, files)
        return
    path = Path(folder.path).resolve()
    draft = _draft_of(path)
    try:
        write_set(Place(str(draft)), files)
        os.rename(draft, path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def is_unfinished(folder: Place, marker: str) -> bool:
    """Whether it holds only what a first write left when it was cut short."""
    names = set(folder.names())
    staged = (folder / PENDING).names() if PENDING in names else []
    others = {name for name in names - {PENDING, *staged} if not name.startswith(LOCK)}
    return marker not in names and not others


def remove_set(
    folder: Place, marker: str, names: Collection[str], claim: Callable[[], Collection[str]]
) -> None:
    """`names` and `claim` are as for `write_set`."""
    with exclusive(folder):
        old = claim()
        (folder / marker).remove()
        _clear(folder, names, marker)
        for name in old:
            (folder / name).remove()


def has_set(folder: Place, marker: str) -> bool:
    return (folder / marker).kind() == "file" or _is_pending(folder, marker)


def read_set(folder: Place, marker: str, read: Callable[[Place], T]) -> T:
    """Call `read` on the complete set, and again if a writer replaced that meanwhile."""
    for _ in range(READ_TRIES):
        before = _version(folder, marker)
        try:
            result = read(folder / PENDING if before[0] else folder)
        except InputError:
            if _version(folder, marker) == before:
                raise
        else:
            if _version(folder, marker) == before:
                return result
    raise InputError(f"{folder} is being rewritten all the time; try again")


def _is_pending(folder: Place, marker: str) -> bool:
    return (folder / PENDING / marker).kind() == "file"


def _version(folder: Place, marker: str) -> tuple[bool, object]:
    pending = _is_pending(folder, marker)
    return pending, ((folder / PENDING if pending else folder) / marker).version()


def _stage(pending: Place, files: Mapping[str, bytes]) -> None:
    """All the room that publishing needs is taken here, before the marker commits the set."""
    pending.make_folder()
    marker = list(files)[-1]
    for name, data in files.items():
        if pending.remote:
            (pending / name).put(data)
            continue
        spare = pending / f"{name}{SPARE}"
        staged = pending / f"{name}.tmp"
        spare.put(data)
        try:
            os.link(spare.path, staged.path)
        except OSError:  # a file system without links
            staged.put(data)
        if name == marker:
            _flush_names(pending)
        os.replace(staged.path, (pending / name).path)
    _flush_names(pending)


def _publish(folder: Place, names: list[str], old: Collection[str]) -> None:
    pending = folder / PENDING
    for name in (names[-1], *(set(old) - set(names))):
        (folder / name).remove()
    for name in names:
        spare = pending / f"{name}{SPARE}"
        if folder.remote or not spare.kind():
            write_file(folder / name, (pending / name).read())
        else:
            _take_place(spare.path, (folder / name).path)
    _flush_names(folder)


def _clear(folder: Place, names: Collection[str], marker: str) -> None:
    pending = folder / PENDING
    if pending.kind() != "folder":
        return
    (pending / marker).remove()
    for name in pending.names():
        if name.removesuffix(SPARE).removesuffix(".tmp") in names:
            (pending / name).remove()
    if not pending.names():
        (pending.remote.delete_dir if pending.remote else os.rmdir)(pending.path)


def _take_place(draft: str, path: str) -> None:
    with suppress(OSError):  # whoever could read the old file can read the new one
        shutil.copymode(path, draft)
    os.replace(draft, path)


def _flush_names(folder: Place) -> None:
    """Keep the order of the steps through a power cut, where the system allows it."""
    if not folder.remote:
        with suppress(OSError):
            descriptor = os.open(folder.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
