"""Trees of records as HDF5: the structure as JSON, the arrays as datasets. Only listed types are built."""

import io
import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmtn.checks import Array
from pmtn.errors import CheckpointError
from pmtn.version import __version__

FORMAT_VERSION = 1
_INLINE_ENTRIES = 16  # a dataset costs far more than a few numbers in the JSON


@dataclass(frozen=True)
class Schema:
    """`describe(value)` gives a record's type name and fields; `builders[name](**fields)` makes it again."""

    describe: Callable[[Any], tuple[str, dict[str, Any]]]
    builders: Mapping[str, Callable[..., Any]]


class _Writer:
    def __init__(self, file: Any, schema: Schema) -> None:
        self._file, self._schema = file, schema
        self._seen: dict[int, tuple[Any, dict[str, Any]]] = {}  # holding each value keeps its id its own

    def dataset(self, path: str, array: Array) -> dict[str, Any]:
        self._file.create_dataset(path, data=array, fletcher32=bool(array.ndim and array.size))
        return self._seen.setdefault(id(array), (array, {"dataset": path}))[1]

    def node(self, value: Any) -> Any:
        value = np.ma.masked_all(()) if value is np.ma.masked else value
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, list):
            return [self.node(entry) for entry in value]
        if isinstance(value, tuple):
            return {"tuple": [self.node(entry) for entry in value]}
        if isinstance(value, dict):
            return {"dict": [[self.node(key), self.node(entry)] for key, entry in value.items()]}
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if type(value) in (np.ndarray, np.matrix) and value.dtype.kind in "biufc":
            if value.size > _INLINE_ENTRIES:
                return self.dataset(f"arrays/{len(self._seen)}", value)
            parts = [value.real, value.imag] if value.dtype.kind == "c" else [value]
            return {
                "array": [part.ravel().tolist() for part in parts],
                "dtype": value.dtype.name,
                "shape": value.shape,
            }
        name, fields = self._schema.describe(value)
        node: dict[str, Any] = {
            "type": name,
            "fields": {key: self.node(field) for key, field in fields.items()},
        }
        node["id"] = len(self._seen)
        self._seen[id(value)] = value, {"same_as": node["id"]}
        return node


class _Reader:
    def __init__(self, file: Any, schema: Schema) -> None:
        self._file, self._schema = file, schema
        self._built: dict[int, Any] = {}

    def value(self, node: Any) -> Any:
        match node:
            case list():
                return [self.value(entry) for entry in node]
            case {"complex": [real, imaginary]}:
                return complex(real, imaginary)
            case {"tuple": entries}:
                return tuple(self.value(entries))
            case {"dict": pairs}:
                return dict(self.value(pairs))
            case {"dataset": path}:
                return self._file[path][()]
            case {"array": [real, *imaginary], "dtype": dtype, "shape": shape}:
                array = np.array(real, dtype=dtype)
                if imaginary:
                    array.imag = imaginary[0]
                return array.reshape(shape)
            case {"same_as": number}:
                return self._built[number]
            case {"type": name, "fields": fields, "id": number}:
                built = self._schema.builders[name](**{key: self.value(field) for key, field in fields.items()})
                return self._built.setdefault(number, built)
        return node


def serialized(
    kind: str, root: Any, named: Mapping[str, Array], schema: Schema, notes: Mapping[str, str] | None = None
) -> memoryview:
    """The bytes of a file. The `named` arrays get those paths, for readers with h5py alone."""
    import h5py

    buffer = io.BytesIO()  # so that a full disk meets plain file code, not the HDF5 library
    with h5py.File(buffer, "w") as file:
        writer = _Writer(file, schema)
        for path, array in named.items():
            writer.dataset(path, array)
        text = json.dumps(writer.node(root))
        file["structure"] = text
        file.attrs.update(format="pmtn", format_version=FORMAT_VERSION, kind=kind, pmtn_version=__version__)
        file.attrs["structure_crc32"] = zlib.crc32(text.encode())
        file.attrs.update(notes or {})
    return buffer.getbuffer()


def read(path: Path, schemas: Mapping[str, Schema]) -> Any:
    """The root of a file whose kind is among `schemas`."""
    import h5py

    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("format") != "pmtn":
                raise CheckpointError(f"{path} is an HDF5 file, but not one of pmtn's")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise CheckpointError(
                    f"{path} has the newer format {version}; this pmtn reads up to {FORMAT_VERSION}, so upgrade it"
                )
            if (kind := file.attrs["kind"]) not in schemas:
                raise CheckpointError(f"{path} holds {kind}, and this call needs a {' or '.join(schemas)}")
            text = file["structure"][()]
            if zlib.crc32(text) != file.attrs["structure_crc32"]:
                raise ValueError("a checksum does not match")
            return _Reader(file, schemas[kind]).value(json.loads(text))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise CheckpointError(f"cannot read {path}: {error.strerror}") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise CheckpointError(f"{path} is truncated, damaged or not a pmtn file ({error})") from error


def note(path: Path, name: str) -> str | None:
    import h5py

    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        return file.attrs.get(name)
