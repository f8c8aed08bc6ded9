"""Options that are declared once, for Python and for the command alike.

A group of options is a TypedDict whose fields are `Annotated[type, Option(...)]`. A function with
`**options: Unpack[Group]` and `@takes(Group)` gets from it its signature, its defaults, their
description and the report of those that had no effect. `tofres._cli.flags` makes the flags.

Modules that declare groups import nothing heavy, so that `tofres --help` stays quick.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated, Any, TypeVar, cast, get_args

from tofres._base.display import Shown
from tofres._base.errors import InputError, suggest
from tofres._base.unused import accounting_as

Function = TypeVar("Function", bound=Callable[..., Any])
Group = TypeVar("Group", bound=Mapping[str, Any])


@dataclass(frozen=True)
class Option:
    help: str  # for the docstring and for --help
    default: Any = None
    flag: str | None = None  # by default the keyword with dashes; "" for no flag
    metavar: str | None = None
    typed: Any = str  # what the command line takes,
    parse: Callable[[Any, str], Any] | None = None  # and from that and the flag, Python's value

    def flag_for(self, keyword: str) -> str:
        return "--" + keyword.replace("_", "-") if self.flag is None else self.flag


class UnknownOptionError(InputError, TypeError):
    """A TypeError too, which is what Python raises for an unknown keyword."""


def declared(group: type) -> dict[str, Option]:
    return {name: get_args(field)[1] for name, field in group.__annotations__.items()}


def filled(group: type[Group], given: Mapping[str, Any]) -> Group:
    """A group's options out of those given, with the defaults for the rest."""
    return cast(Group, {n: given.get(n, option.default) for n, option in declared(group).items()})


def chosen(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """A group's options out of those given, without any that are at their defaults."""
    return {
        name: given[name]
        for name, option in declared(group).items()
        if name in given and not _is_default(given[name], option.default)
    }


def _is_default(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | int | float) and value == default)


@contextmanager
def accounting_for(group: type, given: Mapping[str, Any]) -> Iterator[None]:
    """Report those of a group's options that were chosen, and that the block does not use."""
    options = declared(group)
    flags = {name: options[name].flag_for(name) for name in chosen(group, given)}
    with accounting_as({name: flag.split("/")[-1] for name, flag in flags.items() if flag}):
        yield


def takes(group: type) -> Callable[[Function], Function]:
    """For a function whose `**options` are this group. It gets them all, defaults included."""
    options = declared(group)

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        known = {parameter.name for parameter in own} | options.keys()

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known:
                raise UnknownOptionError(
                    f"{function.__name__} takes no option '{name}'. {suggest(name, sorted(known))}"
                )
            with accounting_for(group, keywords):
                return function(*arguments, **keywords | filled(group, keywords))

        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=option.default,
                annotation=get_args(group.__annotations__[name])[0],
            )
            for name, option in options.items()
        ]
        vars(call)["__signature__"] = signature.replace(parameters=own + added)
        call.__doc__ = _documented(function.__doc__, options)
        return cast(Function, call)

    return decorate


def _documented(docstring: str | None, options: dict[str, Option]) -> str:
    """The docstring with the options described, in place of its line "{options}"."""
    lines = [
        textwrap.fill(
            f"{name}: {option.help}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
        for name, option in options.items()
    ]
    return inspect.cleandoc(docstring or "").replace("    {options}", "\n".join(lines))


def fraction(text: str, flag: str) -> float:
    """A fraction as it is typed: 0.02, 0,02 or 2%."""
    try:
        value = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        value = -1.0
    value /= 100 if "%" in text else 1
    if not 0 <= value < 1:
        raise InputError(
            f"{flag} is '{text}'. Give a fraction below 1 or a percentage, such as 0.02 or 2%."
        )
    return value


def named_numbers(texts: list[str], flag: str, example: str) -> dict[str, float]:
    """From words such as the `example`."""
    numbers = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            numbers[name.strip()] = float(value if name.strip() else "")
        except ValueError:
            raise InputError(f"{flag} is '{text}'. Write it like {example}.") from None
    return numbers


def checked_seed(seed: int) -> int:
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 to {2**32 - 1}.")
    return int(seed)


Seed = Annotated[int, Option("Seeds the random numbers.", 0, metavar="N", typed=int)]
Progress = Annotated[
    Shown,
    Option(
        "Whether to show a progress bar. Or a function to tell in its place, of the stage and of "
        "the share that is done, which may be None.",
        True,
        flag="",
    ),
]
WavelengthRange = Annotated[
    tuple[float, float] | None,
    Option(
        "The shortest and the longest wavelength to use, in Å.",
        flag="--wavelength",
        metavar="MIN MAX",
        typed=tuple[float, float],
    ),
]
