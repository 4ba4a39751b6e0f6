"""Files and folders, on this machine or at any URI that pyarrow's file systems know."""

import os
import posixpath
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from distsolve.base.errors import InputError
from distsolve.io import limits

# Of a URI's query. Any other parameter may be a key, a token or a signature.
HARMLESS_PARAMETERS = ("endpoint_override", "region", "scheme", "allow_bucket_creation")


def shown(location: str) -> str:
    """A path or a URI as the user gave it, but without its credentials."""
    scheme, is_uri, rest = location.partition("://")
    if not is_uri:
        return location
    path, _, query = rest.partition("?")
    host, slash, inside = path.partition("/")
    if ":" in host and "@" not in host and "@" in inside:  # a secret with a slash in it
        host, slash, inside = inside.partition("@")[2].partition("/")
    kept = [each for each in query.split("&") if each.partition("=")[0] in HARMLESS_PARAMETERS]
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{inside}{'?' * bool(kept)}{'&'.join(kept)}"


@dataclass(frozen=True)
class Copy:
    """A file in memory."""

    name: str
    data: bytes

    def read(self) -> bytes:
        return self.data


@dataclass(frozen=True)
class Place:
    path: str
    remote: Any = None  # a pyarrow file system
    scheme: str = ""

    @staticmethod
    def of(location: "str | os.PathLike[str] | Place") -> "Place":
        if isinstance(location, Place):
            return location
        text = os.fspath(location)
        if text.startswith("file://"):
            return Place(unquote(urlsplit(text).path))
        if "://" not in text:
            return Place(os.path.expanduser(text))
        from pyarrow import fs

        try:
            remote, path = fs.FileSystem.from_uri(text)
        except (ValueError, OSError) as error:
            why = str(error).replace(text, shown(text))
            raise InputError(f"{urlsplit(text).scheme}:// cannot be opened: {why}") from None
        return Place(path.rstrip("/"), remote, f"{urlsplit(text).scheme}://")

    def __str__(self) -> str:
        return self.scheme + self.path  # without the credentials that a URI may hold

    def __truediv__(self, name: str) -> "Place":
        if "://" in name:
            return Place.of(name)
        if self.remote:
            return replace(self, path=posixpath.normpath(posixpath.join(self.path, name)))
        return Place(os.path.join(self.path, os.path.expanduser(name)))

    @property
    def name(self) -> str:
        return os.path.basename(self.path if self.remote else os.path.abspath(self.path))

    @property
    def parent(self) -> "Place":
        return replace(self, path=os.path.dirname(self.path.rstrip("/")) or ".")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self} cannot be read: {error.strerror or error}") from None

    def kind(self) -> Literal["file", "folder"] | None:
        with self._reading():
            if self.remote:
                kind = self.remote.get_file_info(self.path).type.name
                return "file" if kind == "File" else "folder" if kind == "Directory" else None
        try:  # in one look, as another writer may make or remove it between two
            mode = os.stat(self.path).st_mode
        except (OSError, ValueError):
            return None
        return "folder" if stat.S_ISDIR(mode) else "file"

    def names(self) -> list[str]:
        with self._reading():
            if not self.remote:
                return sorted(os.listdir(self.path))
            from pyarrow import fs

            return sorted(
                f.base_name for f in self.remote.get_file_info(fs.FileSelector(self.path))
            )

    def read(self) -> bytes:
        with self._reading():
            remote = self.remote
            size = remote.get_file_info(self.path).size if remote else os.path.getsize(self.path)
            limits.require(
                f"{self}, bytes", size or 0, limits.FILE_BYTES, "cut it to what is needed"
            )
            if not remote:
                return Path(self.path).read_bytes()
            with remote.open_input_stream(self.path, compression=None) as stream:
                return bytes(stream.read())

    def version(self) -> object:
        """Something that differs whenever the file has been replaced; None if there is no file."""
        try:
            if self.remote:
                return self.read()
            status = os.stat(self.path)
        except (InputError, OSError):
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def make_folder(self) -> None:
        if not self.remote:
            os.makedirs(os.path.realpath(self.path), exist_ok=True)
        elif self.remote.type_name not in ("s3", "gcs"):  # object stores have no folders
            self.remote.create_dir(self.path)

    def put(self, data: bytes) -> None:
        """Write straight to the file. Only an object store does that in one step."""
        if self.remote:
            self.parent.make_folder()
            with self.remote.open_output_stream(self.path, compression=None) as stream:
                stream.write(data)
            return
        with open(self.path, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def remove(self) -> None:
        """Remove the file, if there is one. A folder is never removed."""
        if self.kind() == "file":
            with suppress(FileNotFoundError):
                (self.remote.delete_file if self.remote else os.remove)(self.path)
