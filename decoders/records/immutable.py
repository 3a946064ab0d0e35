"""Dataclasses that hold arrays, and of which each epoch makes dozens."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

_Record = TypeVar("_Record")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def immutable(kind: type[_Record]) -> type[_Record]:
    """A dataclass with slots, compared by identity, that mypy takes for frozen.

    One that is frozen at run time too takes several times as long to make.
    """
    return dataclass(slots=True, eq=False)(kind)
