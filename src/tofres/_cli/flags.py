"""The command's flags, made from the groups of options that the Python functions take."""

import functools
import inspect
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from tofres._base.options import Option, declared
from tofres._base.unused import unused_message
from tofres._cli.output import complain

CommandFunction = Callable[..., None]


def with_options(**groups: type) -> Callable[[CommandFunction], CommandFunction]:
    """Put a group's flags in place of the parameter of each name.

    That parameter then gets those of the group's options that were given, by their keywords. An
    option of several groups has the flag of the first, and goes to them all.
    """

    def decorate(function: CommandFunction) -> CommandFunction:
        flags: dict[str, Option] = {}
        parameters = []
        for own in inspect.signature(function).parameters.values():
            if own.name not in groups:
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
                continue
            for name, option in declared(groups[own.name]).items():
                if option.flag_for(name) and name not in flags:
                    flags[name] = option
                    parameters.append(_parameter(name, option))

        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            typed = {name: arguments.pop(name) for name in flags}
            given = {
                name: _parsed(name, flags[name], value)
                for name, value in typed.items()
                if value not in (None, [], ())
            }
            for parameter, group in groups.items():
                arguments[parameter] = {k: given[k] for k in declared(group) if k in given}
            function(**arguments)

        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(name: str, option: Option) -> inspect.Parameter:
    """It defaults to None, so that the Python function alone holds the default."""
    usual = option.default
    text = option.help
    if usual is not None:
        shown = {True: "yes", False: "no"}[usual] if isinstance(usual, bool) else usual
        text += f" By default {shown:g}." if isinstance(shown, float) else f" By default {shown}."
    flag = typer.Option(
        option.flag_for(name), metavar=option.metavar, help=text, show_default=False
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[option.typed | None, flag],
    )


def _parsed(name: str, option: Option, value: Any) -> Any:
    return option.parse(value, option.flag_for(name)) if option.parse else value


class Command(TyperCommand):
    """Says when an option that takes one value was given several, as only the last counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option, times in given.items():
            if times > 1 and not option.multiple:
                what = f"An earlier {option.opts[0]}"
                complain(f"warning: {unused_message(what, 'only the last one counts')}")
        return super().parse_args(ctx, args)
