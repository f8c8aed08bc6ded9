"""The stack of an ORSO "simple model", resolved from the header's own keys.

orsopy's resolver is not used, as it drops keys of the specification and looks names up online.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from tofres._base import limits
from tofres._base.errors import InputError, suggest
from tofres._base.unused import unused_message
from tofres._formats.orso_entries import Entry, converted

_DEFAULT_ROUGHNESS = 3.0  # Å, as in orsopy, which writes most headers
_DEEPEST = 40  # far more levels than any real model has, and fewer than Python's stack allows
_UNITS = {
    "length": "nm",
    "mass_density": "g/cm^3",
    "number_density": "1/nm^3",
    "sld": "1/angstrom^2",
    "magnetic_moment": "muB",
}
_BUILT_IN: dict[str, dict[str, Any]] = {
    "vacuum": {"sld": 0.0},
    "air": {"formula": "N8O2", "mass_density": {"magnitude": 1.225, "unit": "kg/m^3"}},
    "water": {"formula": "H2O", "mass_density": {"magnitude": 1.0, "unit": "g/cm^3"}},
}
# orsopy writes these into every `globals`, whether or not the model has a use for them
_WRITTEN_UNASKED = {
    "slice_resolution": {"magnitude": 1.0, "unit": "nm"},
    "default_solvent": _BUILT_IN["water"],
}
_BRACKETS = re.compile(r"(-?\d{1,9})?\s*\((.*)\)(\s[^()]*|in\s[^()]*)?", re.S)
_WITH_THICKNESS = re.compile(r"(.*\S)\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", re.S)


class Substance(NamedTuple):
    """A material's entry, or the shares of several."""

    name: str | None
    entry: Entry
    parts: tuple[tuple[float, "Substance"], ...] = ()


class Slab(NamedTuple):
    name: str
    substance: Substance
    thickness: float | None  # Å
    roughness: float | None  # None for that of `globals`


class Block(NamedTuple):
    repeat: int
    items: list["Slab | Block"]


@dataclass
class _Environment:
    """What the name `environment` means within a sub-stack."""

    name: str
    used: bool = False


class Resolver:
    """Names are found in the header, or are built in, or else are taken for formulas."""

    def __init__(self, model: Entry) -> None:
        self.model = model
        self.remarks: list[str] = []
        self._sub_stacks, self._layers = model.table("sub_stacks"), model.table("layers")
        self._materials = model.table("materials")
        self._composits = model.table(model.spelling("composits", "compositions", "composites"))
        defaults = model.table("globals")
        self.units = {
            kind: str(defaults.take(defaults.spelling(f"{kind}_unit", f"{kind}_units"), unit))
            for kind, unit in _UNITS.items()
        }
        for key, usual in _WRITTEN_UNASKED.items():
            if _without_blanks(defaults.content.get(key)) == usual:
                defaults.take(key)
        roughness = self._roughness(defaults)
        self.roughness = _DEFAULT_ROUGHNESS if roughness is None else roughness
        self._environments: list[_Environment] = []
        self._items = 0

    def stack(self) -> list[Slab | Block]:
        """The whole stack, with a slab at each end."""
        items = self._parsed(self.model.take("stack"), "stack", 0)
        items = _reversed(_peeled(_reversed(_peeled(items))))
        if len(items) < 2:
            raise InputError("the stack needs two media at least, as in 'air | Si'.")
        return items

    def unused(self, what: str, because: str) -> None:
        self.remarks.append(unused_message(what, because))

    def _parsed(self, text: Any, place: str, depth: int) -> list[Slab | Block]:
        if not isinstance(text, str):
            raise InputError(f"{place} should be text such as 'air | Ni 100 | Si'.")
        return [item for word in _split(text) for item in self._item(word, depth + 1)]

    def _item(self, word: str, depth: int) -> list[Slab | Block]:
        self._count(word, depth)
        if (match := _BRACKETS.fullmatch(word)) and not self._defined(word):
            rest = (match[3] or "").strip()
            environment = rest[3:].strip() if rest.startswith("in ") else None
            if rest and not environment:
                self.unused(
                    f"'{rest}' in '{word}'", "only 'in' and a material can follow a bracket"
                )
            inner = Entry({"stack": match[2], "environment": environment}, word)
            return self._block(inner, int(match[1] or 1), depth)
        name, thickness = word, None
        if (match := _WITH_THICKNESS.fullmatch(word)) and not self._defined(word):
            name, thickness = match[1], converted(float(match[2]), "length", self.units["length"])
        elif " in " in word and not self._defined(word):
            return self._item("({}) in {}".format(*word.rsplit(" in ", 1)), depth + 1)
        if name in self._layers.names:
            return [self._slab(self._layers.table(name), name, thickness)]
        if name in self._sub_stacks.names and not self._is_substance(name):
            entry = self._sub_stack(name, depth)
            if thickness:
                self.unused(f"The thickness in '{word}'", "a sub-stack's layers have their own")
            return self._block(entry, _repetitions(entry), depth)
        substance = self._named(name, 0)
        return [Slab(substance.name or name, substance, thickness, None)]

    def _count(self, word: str, depth: int) -> None:
        self._items += 1
        if depth > _DEEPEST:
            raise InputError(f"'{word[:40]}' contains itself, or lies over {_DEEPEST} levels deep.")
        if self._items > 10 * limits.LAYERS:
            raise InputError(f"it has over {limits.LAYERS} layers or parts of them, the limit.")

    def _is_substance(self, name: str) -> bool:
        return name in self._materials.names or name in self._composits.names

    def _defined(self, name: str) -> bool:
        return (
            self._is_substance(name) or name in self._layers.names or name in self._sub_stacks.names
        )

    def _sub_stack(self, name: str, depth: int) -> Entry:
        """Its entry; `like` and `but` make one from another's."""
        self._count(name, depth)
        entry = self._sub_stacks.table(name)
        if (like := entry.take("like")) is not None:
            if (like := str(like)) not in self._sub_stacks.names:
                known = suggest(like, self._sub_stacks.names)
                raise InputError(f"{entry.path('like')} names no sub-stack. {known}")
            changes = Entry(entry.take("but", {}), entry.path("but")).content
            other = self._sub_stack(like, depth + 1)
            for key in other.content:
                other.take(key)  # the copy answers for them
            entry = entry.inner("but", other.content | changes)
        kind = entry.take("sub_stack_class", "FunctionTwoElements" * ("function" in entry.content))
        if kind not in ("", "SubStack"):
            raise InputError(
                f"the sub-stack '{name}' is a {kind}, which tofres does not read. Write it as "
                "slabs, here or in a model file."
            )
        return entry

    def _block(self, entry: Entry, repetitions: int, depth: int) -> list[Slab | Block]:
        """Negative repetitions turn the order round."""
        if (environment := entry.take("environment")) is not None:
            if not isinstance(environment, str):
                name = entry.path("environment")
                self._materials.names[name] = None
                self._materials.content[name], environment = environment, name
            self._environments.append(_Environment(environment))
        if "sequence" in entry.content:
            items = self._sequence(entry, depth)
        else:
            items = self._parsed(entry.take("stack"), entry.path("stack"), depth)
        if environment is not None and not self._environments.pop().used:
            self.unused(f"The environment {environment}", "no layer in it is made of 'environment'")
        if not (repetitions and items):
            return []
        return [Block(abs(repetitions), items if repetitions > 0 else _reversed(items))]

    def _sequence(self, entry: Entry, depth: int) -> list[Slab | Block]:
        if not isinstance(sequence := entry.take("sequence"), list):
            raise InputError(f"{entry.path('sequence')} should be a list of layers.")
        items: list[Slab | Block] = []
        for n, given in enumerate(sequence, 1):
            if isinstance(given, str):
                items += self._item(given, depth + 1)
                continue
            self._count(entry.place, depth)
            inner = entry.inner(f"sequence.{n}", given)
            if "stack" in inner.content or "sequence" in inner.content:
                items += self._block(inner, _repetitions(inner), depth + 1)
            else:
                items.append(self._slab(inner, None, None))
        return items

    def _roughness(self, entry: Entry) -> float | None:
        return entry.quantity(entry.spelling("roughness", "sigma"), "length", self.units["length"])

    def _slab(self, entry: Entry, name: str | None, in_stack: float | None) -> Slab:
        own = entry.quantity("thickness", "length", self.units["length"])
        if own is not None and in_stack not in (None, own):
            self.unused(
                f"The stack's thickness of {in_stack:g} Å for {name}",
                f"{entry.path('thickness')} replaces it with {own:g} Å",
            )
        substance = self._of_layer(entry, name, 0)
        thickness = in_stack if own is None else own
        return Slab(name or substance.name or "layer", substance, thickness, self._roughness(entry))

    def _of_layer(self, entry: Entry, name: str | None, depth: int) -> Substance:
        if isinstance(entry.content.get("material"), Mapping):
            return self._described(entry.table("material"), None, depth, name)
        if "material" in entry.content:
            return self._named(str(entry.take("material")), depth)
        if "composition" in entry.content:
            return self._mixture(entry.table("composition"), None, depth)
        if name is None:
            raise InputError(f"{entry.place} needs a material or a composition.")
        return self._named(name, depth)

    def _named(self, name: str, depth: int) -> Substance:
        self._count(name, depth)
        if name in self._composits.names:
            entry = self._composits.table(name)
            shares = entry.table("composition") if "composition" in entry.content else entry
            return self._mixture(shares, name, depth)
        if name in self._materials.names:
            return self._described(self._materials.table(name), name, depth, name)
        if name == "environment" and self._environments:
            (environment := self._environments[-1]).used = True
            return self._named(environment.name, depth + 1)._replace(name=environment.name)
        return Substance(None, Entry(_BUILT_IN.get(name, {"formula": name}), name))

    def _described(self, entry: Entry, name: str | None, depth: int, stem: str | None) -> Substance:
        """A material that has neither formula nor SLD is what its name, `stem`, says."""
        if "composition" in entry.content:
            return self._mixture(entry.table("composition"), name, depth)
        if "formula" not in entry.content and "sld" not in entry.content:
            if stem is None:
                raise InputError(f"{entry.place} needs a formula or an sld.")
            for key, value in _BUILT_IN.get(stem, {"formula": stem}).items():
                if key != "mass_density" or "number_density" not in entry.content:
                    entry.content.setdefault(key, value)
        return Substance(name, entry)

    def _mixture(self, shares: Entry, name: str | None, depth: int) -> Substance:
        if not shares.names:
            raise InputError(f"{shares.place} is empty. Give each material and its share.")
        parts = []
        for part in shares.names:
            layer = part in self._layers.names and not self._is_substance(part)
            if layer and self._layers.table(part).content.get("material") is not None:
                substance = self._of_layer(self._layers.table(part), part, depth + 1)
            else:
                substance = self._named(part, depth + 1)
            parts.append((shares.number(part), substance))
        return Substance(name, shares, tuple(parts))


def _repetitions(entry: Entry) -> int:
    if (number := entry.number("repetitions", 1)) != int(number):
        raise InputError(f"{entry.path('repetitions')} is {number:g}. Give a whole number.")
    return int(number)


def _split(text: str) -> list[str]:
    """The words between the bars that no bracket encloses."""
    words, start, depth = [], 0, 0
    for n, character in enumerate(text + "|"):
        depth += (character == "(") - (character == ")")
        if character == "|" and depth == 0:
            words.append(text[start:n].strip())
            start = n + 1
        elif depth < 0:
            break
    if depth:
        raise InputError(f"the brackets in '{text[:60]}' do not match.")
    return [word for word in words if word]


def _reversed(items: list[Slab | Block]) -> list[Slab | Block]:
    return [
        Block(item.repeat, _reversed(item.items)) if isinstance(item, Block) else item
        for item in items[::-1]
    ]


def _peeled(items: list[Slab | Block]) -> list[Slab | Block]:
    """The same stack with its first slab taken out of any blocks."""
    while items and isinstance(first := items[0], Block):
        others = [Block(first.repeat - 1, first.items)] if first.repeat > 1 else []
        items = [*first.items, *others, *items[1:]]
    return items


def _without_blanks(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {key: _without_blanks(inner) for key, inner in value.items() if inner is not None}
