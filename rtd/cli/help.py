"""How `--help` is laid out: the text, examples, then the options in groups at full width."""

import inspect
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperOption

from rtd.cli.logins import check_logins
from rtd.cli.repeats import check_repeats

_WIDEST_NAME = 26  # columns; after a longer name the text starts on the next line


class Command(TyperCommand):
    """A docstring's indented lines are its examples, and `rich_help_panel` names a group."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        check_logins(self, ctx, args)
        check_repeats(self, ctx, args)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if isinstance(each, TyperArgument)]
        options = [each for each in self.params if isinstance(each, TyperOption)]
        needed = [_name(each) for each in arguments if each.required]
        needed += [_name(each) for each in options if each.required]
        optional = [_name(each) for each in arguments if not each.required]
        return [*needed, *optional, *(["[OPTIONS]"] if options else [])]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        lines = inspect.cleandoc(self.help or "").splitlines()
        formatter.write_paragraph()
        formatter.write_text("\n".join(line for line in lines if not line.startswith(" ")))
        if examples := [line.strip() for line in lines if line.startswith(" ")]:
            with formatter.section("Examples" if len(examples) > 1 else "Example"):
                formatter.write("".join(f"  {example}\n" for example in examples))
        groups: dict[str, list[tuple[str, str]]] = {}
        for each in self.params:
            if isinstance(each, TyperArgument | TyperOption) and each.help:
                usual = "Arguments" if isinstance(each, TyperArgument) else "Options"
                rows = groups.setdefault(each.rich_help_panel or usual, [])
                rows.append((_name(each), each.help))
        width = max((len(name) for rows in groups.values() for name, _ in rows), default=0)
        width = min(width, _WIDEST_NAME)
        for title, rows in groups.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in rows], width)


def _name(parameter: TyperArgument | TyperOption) -> str:
    if isinstance(parameter, TyperArgument):
        return parameter.metavar or str(parameter.name).upper()
    return f"{parameter.opts[0]} {parameter.metavar or ''}".rstrip()
