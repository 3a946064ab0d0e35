"""The C++ names of the types, constants and functions that kernels refer to."""

import dataclasses
import inspect
import json
import math
import types
import typing
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from decoders.records.arrays import Array, Bools, Bytes, Ints
from rtd_kernels import kernel_name

SCALARS = {float: "double", int: "Int", bool: "bool", type(None): "None"}
ITEMS = {np.float64: "double", np.int64: "Int", np.bool_: "bool", np.uint8: "Byte"}
_ARRAYS = {Array: "Array<double>", Ints: "Array<Int>", Bools: "Array<bool>", Bytes: "Array<Byte>"}
_PACKAGES = "decoders", "solvers", "tests"
_SPECIAL_METHODS = {"__len__": "len", "__add__": "add", "__sub__": "subtract"}


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def literal(value: object) -> str | None:
    """Of a number, or a tuple of them."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, int | np.integer):
        return f"Int({int(value)})"
    if isinstance(value, float):
        return f"double({float(value)!r})" if math.isfinite(value) else _unbounded(value)
    if type(value) is tuple and all(items := [literal(item) for item in value]):
        return f"std::make_tuple({', '.join(map(str, items))})"
    return None


def _unbounded(value: float) -> str:
    return "double(NAN)" if math.isnan(value) else "HUGE_VAL" if value > 0 else "(-HUGE_VAL)"


def default_of(parameter: inspect.Parameter) -> str | None:
    return "None()" if parameter.default is None else literal(parameter.default)


def field_names(kind: type) -> list[str]:
    """Empty unless an instance can be made by setting these alone."""
    if dataclasses.is_dataclass(kind) and not hasattr(kind, "__post_init__"):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ()))


class Declarations:
    """Objects stay Python's. A class becomes a C++ type only so that its members have types."""

    def __init__(self, kernels: Sequence[Callable[..., Any]]) -> None:
        self.kernels = set(kernels)
        self.members_used: set[str] = set(_SPECIAL_METHODS)
        self._classes: dict[type, str] = {}
        self._constants: dict[tuple[str, str], str] = {}
        self._prototypes: list[str] = []

    def type_of(self, annotation: Any) -> str:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if annotation in SCALARS:
            return SCALARS[annotation]
        if annotation in _ARRAYS:
            return _ARRAYS[annotation]
        if origin is tuple and Ellipsis not in arguments:
            return f"std::tuple<{', '.join(map(self.type_of, arguments))}>"
        if origin in (list, tuple, Sequence) and (item := self.type_of(arguments[0])) != "Object":
            return f"List<{item}>"
        if origin in (types.UnionType, typing.Union):
            return self._union({self.type_of(each) for each in arguments})
        if isinstance(annotation, type) and annotation.__module__.startswith(_PACKAGES):
            return "Int" if issubclass(annotation, int) else self._class(annotation)
        return "Object"

    def _union(self, choices: set[str]) -> str:
        if choices == {"Array<double>", "double"}:
            return "Array<double>"
        only, *others = choices - {"None"}
        can_be_none = only.startswith("Array") or only in self._classes.values()
        return only if can_be_none and not others else "Object"

    def _class(self, kind: type) -> str:
        if kind not in self._classes:
            self.type_of(kind.__base__)  # which must be declared first
            self._classes[kind] = kernel_name(kind)
        return self._classes[kind]

    def constant(self, kind: str, value: str) -> str:
        return self._constants.setdefault((kind, value), f"constant{len(self._constants)}") + "()"

    def text(self, text: str) -> str:
        return self.constant("Object", f"text({quoted(text)})")

    def evaluated(self, module: str, expression: str, kind: str = "Object") -> str:
        return self.constant(
            kind, f"unbox<{kind}>(evaluated({quoted(module)}, {quoted(expression)}))"
        )

    def names(self, names: Sequence[str]) -> str:
        return self.evaluated("builtins", repr(tuple(names)))

    def signature(self, function: Callable[..., Any]) -> tuple[dict[str, str], str]:
        """The parameters' types, and the result's."""
        hints = typing.get_type_hints(function)
        if "." in function.__qualname__:
            hints["self"] = function.__globals__[function.__qualname__.split(".")[0]]
        names = inspect.signature(function).parameters
        parameters = {name: self.type_of(hints.get(name)) for name in names}
        return parameters, self.type_of(hints.get("return", object))

    def declare(self, prototype: str) -> None:
        self._prototypes.append(prototype + ";")

    def header(self) -> str:
        members: dict[type, list[str]] = {}
        while waiting := [kind for kind in self._classes if kind not in members]:
            members |= {kind: self._members(kind) for kind in waiting}
        lines = ['#include "kernels.hpp"']
        for kind, name in self._classes.items():
            base = self.type_of(kind.__base__)
            made = (
                f"{name}() = default; {name}(None) {{}} explicit {name}(Object o): {base}(o) {{}}"
            )
            lines.append(f"struct {name} : {base} {{ {made} }};")
        lines += [f"CONSTANT({k}, {name}, {v})" for (k, v), name in self._constants.items()]
        lines += self._prototypes + [line for each in members.values() for line in each]
        return "\n".join(lines) + "\n"

    def _members(self, kind: type) -> list[str]:
        """`x.name` is `py_name(x)`, and `x.name(y)` is `py_name(x, y)`, as for arrays."""
        lines, this, fields = [], f"const {self._classes[kind]}& self", typing.get_type_hints(kind)
        for name in sorted(self.members_used & {*fields, *vars(kind)}):
            member, function = vars(kind).get(name), f"py_{_SPECIAL_METHODS.get(name, name)}"
            method = member.fget if isinstance(member, property) else member
            value = f"attribute(self, {self.text(name)})"
            if inspect.isfunction(method) and method in self.kernels:
                lines.append(self._compiled_method(function, this, method))
            elif inspect.isfunction(member):
                result = self.signature(member)[1]
                head = f"template <class... A> {result} {function}({this}, const A&... a)"
                lines.append(f"{head} {{ return unbox<{result}>(call({value}, {{box(a)...}})); }}")
            else:
                getter = member.func if isinstance(member, cached_property) else method
                result = self.type_of(fields.get(name))
                if inspect.isfunction(getter):
                    result = self.signature(getter)[1]
                head = f"inline {result} {function}({this})"
                lines.append(f"{head} {{ return unbox<{result}>({value}); }}")
        if issubclass(kind, tuple):
            items = f"std::tuple<{', '.join(map(self.type_of, fields.values()))}>"
            lines.append(f"inline auto fields_of({this}) {{ return unbox<{items}>(self); }}")
        return lines

    def _compiled_method(self, function: str, this: str, method: Callable[..., Any]) -> str:
        kinds, result = self.signature(method)
        classes, given, passed = ["class = void"], [this], ["self"]
        for n, each in enumerate(list(inspect.signature(method).parameters.values())[1:]):
            value = None if each.default is each.empty else default_of(each)
            classes.append(f"class A{n}" + (f" = decltype({value})" if value else ""))
            given.append(f"const A{n}& a{n}" + (f" = {value}" if value else ""))
            passed.append(f"as<{kinds[each.name]}>(a{n})")
        head = f"template <{', '.join(classes)}> {result} {function}({', '.join(given)})"
        return f"{head} {{ return {kernel_name(method)}({', '.join(passed)}); }}"
