"""How a line of the format turns an object into named fields, and back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any


@dataclass(frozen=True)
class Via:
    """A field that is `read(object)`, and goes to the constructor's `argument`, perhaps through `restore`."""

    argument: str
    read: Callable[[Any], object]
    restore: Callable[[Any], object] = lambda value: value


def same(names: str, **others: str | Via) -> dict[str, Via]:
    """Fields by their stored names: `names` have attributes that are called the same, and `others` say their own."""
    fields: dict[str, str | Via] = {**{name: name for name in names.split()}, **others}
    return {name: Via(field, attrgetter(field)) if isinstance(field, str) else field for name, field in fields.items()}


@dataclass(frozen=True)
class Record:
    """Instances of `kind`, or else the values that `holds` accepts, stored under `name`.

    They are read after `reduced`, and made again by `build` or `kind`; the fields in `assigned` are set afterwards.
    """

    name: str
    kind: type
    fields: Mapping[str, Via]
    holds: Callable[[object], bool] | None = None
    reduced: Callable[[Any], object] | None = None
    build: Callable[..., object] | None = None
    assigned: tuple[str, ...] = ()

    def is_for(self, value: object) -> bool:
        return isinstance(value, self.kind) if self.holds is None else self.holds(value)

    def fields_of(self, value: object) -> dict[str, object]:
        value = value if self.reduced is None else self.reduced(value)
        return {name: field.read(value) for name, field in self.fields.items()}

    def built(self, stored: Mapping[str, object]) -> object:
        arguments = {field.argument: field.restore(stored[name]) for name, field in self.fields.items()}
        later = {name: arguments.pop(name) for name in self.assigned}
        value = (self.build or self.kind)(**arguments)
        for name, field in later.items():
            setattr(value, name, field)
        return value
