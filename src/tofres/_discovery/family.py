"""The models of none, one, two … free layers between two media, and starts from one to the next.

Layers are `layer1`, `layer2` and so on, from the fronting medium down. Where an outer medium
differs between the data sets it is a solvent, and each layer holds a free share of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tofres._discovery.bounds import Bounds, Range
from tofres._discovery.media import Side, Table
from tofres._model.model import Model

_USUAL_ROUGHNESS = 3.0  # Å, as of a polished wafer


class Start(NamedTuple):
    """Values to start a fit from. Any may lie out of bounds, and is then moved onto them."""

    layers: list[dict[str, float]]  # by key, such as "thickness"
    others: dict[str, float]  # by name, such as "backing.roughness"

    @classmethod
    def of(cls, values: Mapping[str, float], count: int) -> "Start":
        start = cls([{} for _ in range(count)], {})
        for name, value in values.items():
            owner, _, key = name.partition(".")
            if owner.startswith("layer"):
                start.layers[int(owner.removeprefix("layer")) - 1][key] = value
            else:
                start.others[name] = value
        return start

    def values(self) -> dict[str, float]:
        return self.others | {
            f"layer{n}.{key}": value
            for n, layer in enumerate(self.layers, 1)
            for key, value in layer.items()
        }


@dataclass(frozen=True)
class Family:
    fronting: Side
    backing: Side
    bounds: Bounds

    @property
    def solvent(self) -> Side | None:
        return next((side for side in (self.backing, self.fronting) if side.own), None)

    def model(self, count: int) -> Model:
        bounds = self.bounds
        roughness = {"roughness": _free(bounds.roughness)}
        layer = {"thickness": _free(bounds.thickness), "sld": _free(bounds.sld), **roughness}
        if bounds.isld[1]:
            layer["isld"] = _free(bounds.isld)
        if self.solvent:
            layer["solvent_fraction"] = _free((0.0, 1.0))
        table: Table = {
            "layer": [
                {"name": "fronting", **self.fronting.table},
                *({"name": f"layer{n + 1}", **layer} for n in range(count)),
                {"name": "backing", **self.backing.table, **roughness},
            ]
        }
        if self.solvent and count:
            table["solvent"] = self.solvent.name
        each = [self._conditions(n) for n in range(len(bounds.scales))]
        return Model.from_dict(
            table | ({"dataset": each} if len(each) > 1 else {"measurement": each[0]})
        )

    def _conditions(self, dataset: int) -> Table:
        sides = (side for side in (self.fronting, self.backing) if side.own)
        own = {f"{side.name}.sld": side.own[dataset] for side in sides}
        return {
            "scale": _free(self.bounds.scales[dataset]),
            "background": _free(self.bounds.backgrounds[dataset]),
            **({"set": own} if own else {}),
        }

    def grown(self, start: Start, fronting_sld: float) -> Start:
        """The same profile with one more layer: the thickest split, or one like the fronting."""
        layers, thinnest = start.layers, self.bounds.thickness[0]
        n = max(range(len(layers)), key=lambda n: layers[n]["thickness"], default=None)
        if n is not None and layers[n]["thickness"] >= 2 * thinnest:
            half = layers[n] | {"thickness": layers[n]["thickness"] / 2}
            return start._replace(layers=[*layers[:n], half, half, *layers[n + 1 :]])
        unseen = {
            "thickness": 2 * thinnest,
            "sld": fronting_sld,
            "isld": 0.0,
            "roughness": _USUAL_ROUGHNESS,
            "solvent_fraction": float(self.solvent is self.fronting),
        }
        return start._replace(layers=[unseen, *layers])


def shrunk(start: Start) -> Sequence[Start]:
    """The ways to lose one layer: an outer one dropped, or any given to a neighbour."""
    layers = start.layers
    bared = start.others | {"backing.roughness": layers[-1]["roughness"]}
    found = [Start(layers[1:], start.others), Start(layers[:-1], bared)]
    for n in range(len(layers) - 1):
        upper, lower = layers[n : n + 2]
        both = {"thickness": upper["thickness"] + lower["thickness"]}
        for kept in (upper, lower | {"roughness": upper["roughness"]}):
            found.append(Start([*layers[:n], kept | both, *layers[n + 2 :]], start.others))
    return found


def _free(bounds: Range) -> Table:
    return {"min": bounds[0], "max": bounds[1]}
