"""One writer at a time in a folder. A writer that is killed blocks nobody for long."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from distsolve.base.file_lock import file_lock
from distsolve.io.storage.places import Place

LOCK = ".distsolve-lock"
LEASE_SECONDS = 120  # longer than the upload of the largest plan; an older claim is a dead one
RETRY_SECONDS = 0.5  # at random up to this, so that two writers do not collide for ever


def exclusive(folder: Place) -> AbstractContextManager[None]:
    return _lease(folder) if folder.remote else file_lock(os.path.join(folder.path, LOCK))


@contextmanager
def _lease(folder: Place) -> Iterator[None]:
    """Object stores have no locks: put down a claim, and go ahead if it is the only live one."""
    claim = folder / f"{LOCK}-{os.urandom(8).hex()}"
    try:
        while True:
            claim.put(b"")
            if _is_alone(folder, claim):
                break
            claim.remove()
            time.sleep(RETRY_SECONDS * os.urandom(1)[0] / 255)
        yield
    finally:
        claim.remove()


def _is_alone(folder: Place, claim: Place) -> bool:
    from pyarrow import fs

    files = folder.remote.get_file_info(fs.FileSelector(folder.path))
    made = {file.base_name: file.mtime_ns / 1e9 for file in files if LOCK in file.base_name}
    now = made.pop(claim.name)  # by the store's clock, which ours may differ from
    dead = [name for name in made if now - made[name] > LEASE_SECONDS]
    for name in dead:
        (folder / name).remove()
    return len(dead) == len(made)
