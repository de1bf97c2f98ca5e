"""Files that are always whole, and have one writer."""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Self

from pmtn.support.errors import CheckpointError
from pmtn.support.types import PathLike

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # on some cluster file systems


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    return Path(value).expanduser().resolve()


class OwnedFile:
    """The sole right to write `path`, held within a `with` block and lost if the process dies."""

    def __init__(self, path: Path, *, may_exist: bool) -> None:
        from filelock import FileLock

        self.path, self._may_exist = path, may_exist
        # A lock that is only a file's existence would outlive a killed job.
        self._lock = FileLock(path.with_name(f".{path.name}.pmtn-lock"), blocking=False, fallback_to_soft=False)
        self._partial_path = path.with_name(f".{path.name}.pmtn-partial")

    def __enter__(self) -> Self:
        if not self.path.parent.is_dir():
            raise CheckpointError(f"cannot write {self.path}: there is no such folder; choose another path")
        try:
            self._lock.acquire()
        except TimeoutError:
            raise CheckpointError(
                f"{self.path} is in use by another run; wait for it, or choose another path"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise CheckpointError(f"cannot write {self.path}: {error.strerror}; choose another path") from error
        if self.path.is_dir() or (self.path.exists() and not self._may_exist):
            self.__exit__()
            raise CheckpointError(
                f"{self.path} exists already; go on with pmtn.resume, choose another path, or pass overwrite=True"
            )
        return self

    def __exit__(self, *exception: object) -> None:
        # Removed while still held, so that nobody's fresh lock is; Windows refuses, and removes it on release.
        with suppress(OSError):
            os.unlink(self._lock.lock_file)
        self._lock.release()

    def write(self, content: bytes) -> None:
        try:
            self._partial_path.unlink(missing_ok=True)
            with open(self._partial_path, "xb", opener=self._open_like_target) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(self._partial_path, self.path)
        except OSError as error:
            raise CheckpointError(f"cannot write {self.path}: {error.strerror}; what it held is unchanged") from error
        finally:
            self._partial_path.unlink(missing_ok=True)
        _sync_folder(self.path.parent)

    def _open_like_target(self, path: str, flags: int) -> int:
        """With the permissions and the group of the file that it will replace, before it holds anything."""
        if not self.path.exists():
            return os.open(path, flags, 0o666)
        target, descriptor = self.path.stat(), os.open(path, flags, 0o600)
        with suppress(OSError, AttributeError):
            os.fchown(descriptor, -1, target.st_gid)
        with suppress(OSError):
            os.chmod(path, stat.S_IMODE(target.st_mode))
        return descriptor


def _sync_folder(folder: Path) -> None:
    """Make a renaming survive a power cut, where the system lets a folder be synced."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_new(path: PathLike, content: bytes, overwrite: bool) -> None:
    with OwnedFile(as_path("path", path), may_exist=overwrite) as file:
        file.write(content)
