"""A kernel as a C++ function, and the entry through which Python calls it."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from compiler.declarations import Declarations, quoted
from compiler.expressions import OPERATORS, Expressions, Untranslatable
from rtd_kernels import kernel_name


def translate(function: Callable[..., Any], declarations: Declarations) -> str:
    """Raises Untranslatable."""
    lines, first = inspect.getsourcelines(function)
    tree = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1)
    [definition] = tree.body
    assert isinstance(definition, ast.FunctionDef)
    parameters, result = declarations.signature(function)
    expressions = Expressions(function, declarations)
    body = list(_Statements(expressions, result).block(definition.body))
    listed = ", ".join(f"{kind} {name}_" for name, kind in parameters.items())
    prototype = f"{result} {kernel_name(function)}({listed})"
    declarations.declare(prototype)
    variables = [f"{kind} {name}{{}};" for name, kind in expressions.variables.items()]
    place = _place(function, definition)
    entry = _entry(function, expressions)
    return "\n".join([place, prototype + " {" + " ".join(variables), *body, "return {}; }", entry])


def entry_prototype(function: Callable[..., Any]) -> str:
    parameters = "PyObject*, PyObject* const* given, Py_ssize_t count, PyObject* keywords"
    return f"PyObject* call_{kernel_name(function)}({parameters})"


def _entry(function: Callable[..., Any], expressions: Expressions) -> str:
    kinds = expressions.declarations.signature(function)[0]
    arguments, required = [], 0
    for at, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        value = f"unbox<{kinds[name]}>(borrowed(bound[{at}]))"
        if parameter.default is parameter.empty:
            required += 1
        else:
            value = f"bound[{at}] ? {value} : as<{kinds[name]}>({expressions.default(parameter)})"
        arguments.append(value)
    names = expressions.declarations.names(list(kinds))
    return f"""{entry_prototype(function)} {{
        return from_python([=] {{
            PyObject* bound[{len(kinds) + 1}] = {{}};
            bind({names}, {required}, given, count, keywords, bound);
            return box({kernel_name(function)}({", ".join(arguments)}));
        }});
    }}"""


def _place(function: Callable[..., Any], node: ast.stmt) -> str:
    """So that the C++ compiler's errors name the Python line."""
    return f"#line {node.lineno} {quoted(function.__module__.replace('.', '/') + '.py')}"


class _Statements(ast.NodeVisitor):
    def __init__(self, expressions: Expressions, result: str) -> None:
        self._expressions, self._of, self._result = expressions, expressions.of, result
        self._numbers = itertools.count()
        self._loop_ends: list[str] = []

    def generic_visit(self, node: ast.AST) -> Iterator[str]:
        raise Untranslatable(node)

    def block(self, statements: Iterable[ast.stmt]) -> Iterator[str]:
        for statement in statements:
            yield _place(self._expressions.function, statement)
            yield from self.visit(statement)

    def _store(self, target: ast.expr, value: str, kind: str) -> str:
        expressions = self._expressions
        if isinstance(target, ast.Name):
            return (
                ""
                if target.id == "_"
                else f"assign({expressions.variable(target.id, kind)}, {value});"
            )
        if isinstance(target, ast.Subscript):
            return f"set({self._of(target.value)}, {value}, {expressions.indices(target.slice)});"
        if isinstance(target, ast.Attribute):
            name, typed = expressions.declarations.text(target.attr), expressions.type_of(target)
            return f"set_attribute({self._of(target.value)}, {name}, box(as<{typed}>({value})));"
        if not isinstance(target, ast.Tuple):
            raise Untranslatable(target)
        items, unpack = f"items{next(self._numbers)}", f"unpack<{len(target.elts)}>"
        kinds = f"decltype({unpack}({kind}()))"
        stores = (
            self._store(each, f"std::get<{at}>({items})", f"std::tuple_element_t<{at}, {kinds}>")
            for at, each in enumerate(target.elts)
        )
        return f"{{ auto {items} = {unpack}({value}); {' '.join(stores)} }}"

    def visit_Assign(self, node: ast.Assign) -> Iterator[str]:
        target, *others = node.targets
        if not others and isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
            pairs = list(zip(target.elts, node.value.elts, strict=True))
            values = " ".join(f"auto v{n} = {self._of(v)};" for n, (_, v) in enumerate(pairs))
            kinds = [self._expressions.type_of(value) for _, value in pairs]
            stores = (
                self._store(t, f"std::move(v{n})", kinds[n]) for n, (t, _) in enumerate(pairs)
            )
            yield f"{{ {values} {' '.join(stores)} }}"
            return
        value, kind = self._of(node.value), self._expressions.type_of(node.value)
        if others:
            stores = (self._store(each, "value", kind) for each in node.targets)
            yield f"{{ auto value = {value}; {' '.join(stores)} }}"
        else:
            yield self._store(target, value, kind)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Iterator[str]:
        annotation = eval(ast.unparse(node.annotation), self._expressions.function.__globals__)
        if node.value is None:
            raise Untranslatable(node)
        kind = self._expressions.declarations.type_of(annotation)
        yield self._store(node.target, self._of(node.value), kind)

    def visit_AugAssign(self, node: ast.AugAssign) -> Iterator[str]:
        update = f"py_{OPERATORS[type(node.op)]}_in_place"
        target, value = self._of(node.target), self._of(node.value)
        if isinstance(node.target, ast.Name):
            yield f"{update}({target}, {value});"
        else:
            store = self._store(node.target, "value", "")
            yield f"{{ auto value = {target}; {update}(value, {value}); {store} }}"

    def visit_Expr(self, node: ast.Expr) -> Iterator[str]:
        if not isinstance(node.value, ast.Constant):
            yield self._of(node.value) + ";"

    def visit_Return(self, node: ast.Return) -> Iterator[str]:
        yield f"return as<{self._result}>({self._of(node.value or ast.Constant(None))});"

    def visit_Raise(self, node: ast.Raise) -> Iterator[str]:
        if not isinstance(node.exc, ast.Call) or node.cause:
            raise Untranslatable(node)
        kind = self._of(node.exc.func)
        yield f"raise(call({kind}, {{{self._expressions.all_of(node.exc.args)}}}));"

    def visit_Try(self, node: ast.Try) -> Iterator[str]:
        handler, *others = node.handlers
        if others or node.orelse or node.finalbody or handler.name or not handler.type:
            raise Untranslatable(node)
        # The exception's constant is made first: that cannot be done once Python has failed.
        yield f"try {{ {self._of(handler.type)};"
        yield from self.block(node.body)
        yield f"}} catch (const Raised&) {{ if (!caught({self._of(handler.type)})) throw;"
        yield from self.block(handler.body)
        yield "}"

    def visit_If(self, node: ast.If) -> Iterator[str]:
        yield f"if ({self._expressions.test(node.test)}) {{"
        yield from self.block(node.body)
        yield "} else {"
        yield from self.block(node.orelse)
        yield "}"

    def visit_While(self, node: ast.While) -> Iterator[str]:
        yield from self._loop(node, f"while ({self._expressions.test(node.test)}) {{")

    def visit_For(self, node: ast.For) -> Iterator[str]:
        sequence, kind = self._of(node.iter), self._expressions.item_type(node.iter)
        store = self._store(node.target, "get(all, at)", kind)
        head = f"auto all = {sequence}; for (Int at = 0; at < py_len(all); ++at) {{ {store}"
        yield from self._loop(node, head)

    def _loop(self, node: ast.For | ast.While, head: str) -> Iterator[str]:
        self._loop_ends.append(end := f"end{next(self._numbers)}")
        yield "{ " + head
        yield from self.block(node.body)
        self._loop_ends.pop()
        yield "}"
        yield from self.block(node.orelse)
        yield f"}} {end}:;"

    def visit_Break(self, node: ast.Break) -> Iterator[str]:
        yield f"goto {self._loop_ends[-1]};"

    def visit_Continue(self, node: ast.Continue) -> Iterator[str]:
        yield "continue;"
