"""Python's expressions as C++. The C++ compiler works out their types, and checks them."""

import ast
import builtins
import inspect
import math
import typing
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from compiler.declarations import ITEMS, SCALARS, Declarations, default_of, field_names, literal
from rtd_kernels import kernel_name

OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide",
    ast.FloorDiv: "floor_divide", ast.Mod: "mod", ast.Pow: "power", ast.MatMult: "matmul",
    ast.BitAnd: "bitwise_and", ast.BitOr: "bitwise_or", ast.LShift: "left_shift",
    ast.RShift: "right_shift", ast.USub: "negative", ast.Invert: "invert",
    ast.Eq: "equal", ast.NotEq: "not_equal", ast.Lt: "less", ast.LtE: "less_equal",
    ast.Gt: "greater", ast.GtE: "greater_equal",
}  # fmt: skip
_AS_IN_NUMPY = abs, len, range
_LOCAL = object()


class Untranslatable(Exception):
    def __init__(self, node: ast.AST, what: str = "this") -> None:
        super().__init__(f"a kernel cannot have {what}: {ast.unparse(node).splitlines()[0]}")


class Expressions(ast.NodeVisitor):
    """Of one function. Its variables are all declared at the top, by their first assignment."""

    def __init__(self, function: Callable[..., Any], declarations: Declarations) -> None:
        self.function, self.declarations = function, declarations
        self.variables: dict[str, str] = {}  # the type of each but the parameters
        self.locals = {name: name + "_" for name in inspect.signature(function).parameters}
        self._type_only = False

    def generic_visit(self, node: ast.AST) -> str:
        raise Untranslatable(node)

    def of(self, node: ast.expr) -> str:
        code: str = self.visit(node)
        return code

    def all_of(self, nodes: Iterable[ast.expr]) -> str:
        return ", ".join(map(self.of, nodes))

    def type_of(self, node: ast.expr) -> str:
        before, self._type_only = self._type_only, True
        code, self._type_only = self.of(node), before
        return f"Plain<decltype({code})>"

    def variable(self, name: str, kind: str) -> str:
        if name not in self.locals:
            self.locals[name] = f"{name}_{len(self.variables)}"
            self.variables[self.locals[name]] = kind
        return self.locals[name]

    def test(self, node: ast.expr) -> str:
        if isinstance(node, ast.BoolOp):
            return _connected(node, map(self.test, node.values))
        return f"truth({self.of(node)})"

    def value_of(self, node: ast.expr) -> Any:
        """What a name of the module, or an attribute of one, stands for."""
        if isinstance(node, ast.Attribute):
            owner = self.value_of(node.value)
            is_fixed = inspect.ismodule(owner) or isinstance(owner, type | int)
            return getattr(owner, node.attr) if is_fixed else _LOCAL
        if isinstance(node, ast.Name) and node.id not in self.locals:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, _LOCAL))
        return _LOCAL

    def constant(self, node: ast.expr, value: object) -> str:
        if code := literal(value):
            return code
        if isinstance(value, type) and (item := (SCALARS | ITEMS).get(value)):
            return f"Type<{item}>()"
        kind = self.declarations.type_of(type(value))
        if isinstance(value, np.ndarray):
            kind = f"Array<{ITEMS[value.dtype.type]}>"
        return self.declarations.evaluated(self.function.__module__, ast.unparse(node), kind)

    def visit_Constant(self, node: ast.Constant) -> str:
        if isinstance(node.value, str):
            return self.declarations.text(node.value)
        return "None()" if node.value is None else self.constant(node, node.value)

    def visit_JoinedStr(self, node: ast.JoinedStr) -> str:
        return f"joined({{{self.all_of(node.values)}}})"

    def visit_FormattedValue(self, node: ast.FormattedValue) -> str:
        if node.conversion != -1:
            raise Untranslatable(node)
        form = self.of(node.format_spec or ast.Constant(""))
        return f"formatted(box({self.of(node.value)}), {form})"

    def visit_Name(self, node: ast.Name) -> str:
        if node.id in self.locals:
            return self.locals[node.id]
        if (value := self.value_of(node)) is _LOCAL:
            raise Untranslatable(node, "a use above the first assignment")
        return self.constant(node, value)

    def visit_Attribute(self, node: ast.Attribute) -> str:
        if (value := self.value_of(node)) is not _LOCAL:
            return self.constant(node, value)
        self.declarations.members_used.add(node.attr)
        return f"py_{node.attr}({self.of(node.value)})"

    def visit_NamedExpr(self, node: ast.NamedExpr) -> str:
        variable = self.variable(node.target.id, self.type_of(node.value))
        return f"assign({variable}, {self.of(node.value)})"

    def visit_Tuple(self, node: ast.Tuple | ast.List) -> str:
        return f"std::make_tuple({self.all_of(node.elts)})"

    visit_List = visit_Tuple

    def visit_ListComp(self, node: ast.ListComp) -> str:
        loop, *others = node.generators
        if others or loop.ifs or not isinstance(loop.target, ast.Name):
            raise Untranslatable(node)
        source, outer = self.of(loop.iter), self.locals
        self.locals = {name: code for name, code in outer.items() if name != loop.target.id}
        item = self.variable(loop.target.id, self.item_type(loop.iter))
        kind, value = f"List<{self.type_of(node.elt)}>", self.of(node.elt)
        self.locals = outer
        if self._type_only:
            return kind + "()"
        each = f"{{ assign({item}, get(all, at)); list.push_back({value}); }}"
        loop_code = f"for (Int at = 0; at < py_len(all); ++at) {each}"
        return f"[&] {{ {kind} list; auto all = {source}; {loop_code} return list; }}()"

    def item_type(self, sequence: ast.expr) -> str:
        return f"Plain<decltype(get({self.type_of(sequence)}(), Int()))>"

    def visit_BinOp(self, node: ast.BinOp) -> str:
        return f"py_{OPERATORS[type(node.op)]}({self.all_of([node.left, node.right])})"

    def visit_UnaryOp(self, node: ast.UnaryOp) -> str:
        if isinstance(node.op, ast.Not):
            return f"(!{self.test(node.operand)})"
        return f"py_{OPERATORS[type(node.op)]}({self.of(node.operand)})"

    def visit_BoolOp(self, node: ast.BoolOp) -> str:
        return _connected(node, (f"boolean({self.of(value)})" for value in node.values))

    def visit_Compare(self, node: ast.Compare) -> str:
        parts = []
        for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators):  # noqa: B905
            if isinstance(op, ast.Is | ast.IsNot) and ast.unparse(right) == "None":
                parts.append(f"({'!' * isinstance(op, ast.IsNot)}is_none({self.of(left)}))")
            elif type(op) in OPERATORS:
                parts.append(f"py_{OPERATORS[type(op)]}({self.all_of([left, right])})")
            else:
                raise Untranslatable(node)
        return parts[0] if len(parts) == 1 else f"({' && '.join(f'truth({p})' for p in parts)})"

    def visit_IfExp(self, node: ast.IfExp) -> str:
        test = self.test(node.test)
        kind = f"decltype(either({self.type_of(node.body)}(), {self.type_of(node.orelse)}()))"
        return f"({test} ? as<{kind}>({self.of(node.body)}) : as<{kind}>({self.of(node.orelse)}))"

    def visit_Slice(self, node: ast.Slice) -> str:
        ends = node.lower, node.upper
        bounds = [f"as<Int>({self.of(end)})" if end else "Slice::OPEN" for end in ends]
        return f"(Slice{{{', '.join(bounds)}, {self.of(node.step or ast.Constant(1))}}})"

    def indices(self, node: ast.expr) -> str:
        if ast.unparse(node).removeprefix("-").isdigit():
            return f"Literal<{ast.unparse(node)}>()"
        return self.all_of(node.elts if isinstance(node, ast.Tuple) else [node])

    def visit_Subscript(self, node: ast.Subscript) -> str:
        return f"get({self.of(node.value)}, {self.indices(node.slice)})"

    def visit_Call(self, node: ast.Call) -> str:
        called = self.value_of(node.func)
        if called is len and (sized := self.value_of(node.args[0])) is not _LOCAL:
            return self.constant(node, len(sized))
        if ast.unparse(node.func) == "np.add.at" and not node.keywords:
            return f"py_add_at({self.all_of(node.args)})"
        if called is replace:
            changes = (
                f"{{{self.declarations.text(str(each.arg))}, box({self.of(each.value)})}}"
                for each in node.keywords
            )
            made = f"replaced({self.of(node.args[0])}, {{{', '.join(changes)}}})"
            return f"{self.type_of(node.args[0])}({made})"
        if inspect.isfunction(called) and called in self.declarations.kernels:
            arguments = self._bound(node, called, self.declarations.signature(called)[0])
            return f"{kernel_name(called)}({', '.join(arguments)})"
        if isinstance(called, type) and (names := field_names(called)):
            return self._record(node, called, names)
        if any(each.arg != "axis" for each in node.keywords):
            raise Untranslatable(node, "this keyword")
        given = [*node.args, *(each.value for each in node.keywords)]
        if called is _LOCAL and isinstance(node.func, ast.Attribute):
            self.declarations.members_used.add(node.func.attr)
            return f"py_{node.func.attr}({self.all_of([node.func.value, *given])})"
        if name := _in_runtime(node.func, called):
            return f"{name}({self.all_of(given)})"
        if node.keywords:
            raise Untranslatable(node, "this keyword")
        is_class = isinstance(called, type)
        result = called if is_class else typing.get_type_hints(called).get("return", object)
        boxed = ", ".join(f"box({self.of(each)})" for each in given)
        function = self.constant(node.func, called)
        return f"unbox<{self.declarations.type_of(result)}>(call({function}, {{{boxed}}}))"

    def _bound(self, node: ast.Call, called: Any, kinds: dict[str, str]) -> list[str]:
        signature = inspect.signature(called)
        given = signature.bind(*node.args, **{str(k.arg): k.value for k in node.keywords}).arguments
        return [
            f"as<{kinds[name]}>({self.of(given[name]) if name in given else self.default(each)})"
            for name, each in signature.parameters.items()
        ]

    def default(self, parameter: inspect.Parameter) -> str:
        return default_of(parameter) or self.of(ast.Constant(parameter.default))

    def _record(self, node: ast.Call, kind: type, names: list[str]) -> str:
        hints, declarations = typing.get_type_hints(kind), self.declarations
        values = self._bound(node, kind, {n: declarations.type_of(hints[n]) for n in names})
        boxed = ", ".join(f"box({value})" for value in values)
        made = f"record({self.constant(node.func, kind)}, {declarations.names(names)}, {{{boxed}}})"
        return f"{declarations.type_of(kind)}({made})"


def _connected(node: ast.BoolOp, parts: Iterable[str]) -> str:
    return f"({(' && ' if isinstance(node.op, ast.And) else ' || ').join(parts)})"


def _in_runtime(node: ast.expr, called: object) -> str | None:
    """The name in compiler/runtime of a function of numpy, of math or of Python itself."""
    name = ast.unparse(node).rpartition(".")[2]
    if called in (getattr(np, name, None), getattr(np.linalg, name, None), *_AS_IN_NUMPY):
        return f"py_{name}"
    if called is getattr(math, name, None):
        return f"math_{name}"
    is_exception = isinstance(called, type) and issubclass(called, Exception)
    return (
        f"builtin_{name}" if called is getattr(builtins, name, None) and not is_exception else None
    )
