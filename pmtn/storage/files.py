"""Files that are always whole, and have one writer."""

import errno
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pmtn.errors import CheckpointError


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    return Path(value).expanduser().resolve()


class OwnedFile:
    """The sole right to write `path`, held within a `with` block and lost if the process dies."""

    def __init__(self, path: Path, *, may_exist: bool) -> None:
        self.path, self._may_exist = path, may_exist
        self._lock_path = path.with_name(f".{path.name}.pmtn-lock")
        self._partial_path = path.with_name(f".{path.name}.pmtn-partial")

    def __enter__(self) -> "OwnedFile":
        try:
            self._lock = self._acquire()
        except BlockingIOError:
            raise CheckpointError(
                f"{self.path} is in use by another run; wait for it, or choose another path"
            ) from None
        except OSError as error:
            raise CheckpointError(f"cannot write {self.path}: {error.strerror}; choose another path") from error
        if self.path.is_dir() or (self.path.exists() and not self._may_exist):
            self.__exit__()
            raise CheckpointError(
                f"{self.path} exists already; go on with pmtn.resume, choose another path, or pass overwrite=True"
            )
        return self

    def _acquire(self) -> int:
        import fcntl

        while True:
            lock = os.open(self._lock_path, os.O_CREAT | os.O_RDWR, 0o666)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (
                    errno.ENOSYS,
                    errno.ENOLCK,
                    errno.EOPNOTSUPP,
                ):  # some cluster file systems
                    os.close(lock)
                    raise
            # The last owner may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(lock), os.stat(self._lock_path)):
                    return lock
            os.close(lock)

    def __exit__(self, *exception: object) -> None:
        self._lock_path.unlink(missing_ok=True)
        os.close(self._lock)

    def write(self, content: bytes | memoryview) -> None:
        try:
            with open(self._partial_path, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(self._partial_path, self.path)
        except OSError as error:
            raise CheckpointError(f"cannot write {self.path}: {error.strerror}; what it held is unchanged") from error
        finally:
            self._partial_path.unlink(missing_ok=True)


def write_new(path: Any, content: bytes | memoryview, overwrite: bool) -> None:
    with OwnedFile(as_path("path", path), may_exist=overwrite) as file:
        file.write(content)
