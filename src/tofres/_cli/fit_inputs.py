"""From the files on the line of `tofres fit` or `discover` to a model and the measurements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import tofres
from tofres._base.errors import InputError, collected
from tofres._base.options import accounting_for, declared
from tofres._base.several import for_each
from tofres._base.unused import not_used, own_account, used
from tofres._curves.load import load_named, load_states
from tofres._curves.options import EVERY_SET, LoadOptions, ReadingOptions
from tofres._measurement.measurement import Measurement, within
from tofres._model.model import Model
from tofres._reduction.options import ReductionOptions
from tofres._reduction.reduce import reduce_apart

_ONE_FOR_EACH = {
    "angle_deg": "angles",
    "instrument": "instruments",
    "scales": "scales",
    "polarisation": "spin states",
}


def start_model(model: Path | None, first_file: Path, datasets: list[str]) -> Model:
    if model:
        return Model.load(model)
    if first_file.suffix.lower() not in (".ort", ".orb"):
        raise InputError("Give a model file with --model.")
    return Model.load(first_file, next((name for name in datasets[:1] if name != EVERY_SET), None))


def each_files(options: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """The options for each of so many files, where some may have been given for each."""
    if count == 1 and "scales" not in options:  # one curve may be joined from several angles
        single = {k: v[0] for k, v in options.items() if k in _ONE_FOR_EACH and len(v) == 1}
        return [{**options, **single}]
    each = {
        k: for_each(options[k], count, what) for k, what in _ONE_FOR_EACH.items() if k in options
    }
    return [{**options, **{key: values[n] for key, values in each.items()}} for n in range(count)]


def refuse_options_of_raw_runs(reduction: ReductionOptions) -> None:
    if names := [name for name in reduction if name not in declared(ReadingOptions)]:
        flags = " and ".join(declared(ReductionOptions)[name].flag_for(name) for name in names)
        raise InputError(f"{flags}: only for raw runs. Give their --direct beam too.")


def measurements(
    files: list[Path],
    datasets: list[str],
    direct: list[Path] | None,
    reduction: ReductionOptions,
    reading: ReadingOptions,
    expected: int,
    *,
    magnetic: bool = False,
) -> list[Measurement]:
    """From raw runs if they have direct beams, and else from curves."""
    if direct:
        return _reduced(
            files, direct, reduction, {**reading, "dataset": next(iter(datasets), None)}
        )
    refuse_options_of_raw_runs(reduction)
    return _curves(files, datasets, reading, expected, magnetic)


def _curves(
    files: list[Path], datasets: list[str], reading: ReadingOptions, expected: int, magnetic: bool
) -> list[Measurement]:
    """To expect more data sets than there are files is to ask for all that they hold."""
    files = files * len(datasets) if len(files) == 1 and datasets else files
    usual = EVERY_SET if expected > len(files) else None
    names = for_each(datasets or usual, len(files), "data sets")
    found = []
    for file, name, given in zip(files, names, each_files(reading, len(files)), strict=True):
        options = cast(ReadingOptions, given)
        found += (
            load_states(file, options, magnetic=magnetic)
            if name is None
            else load_named(file, name, options)
        )
    return found


def _reduced(
    files: list[Path], direct: list[Path], reduction: ReductionOptions, reading: LoadOptions
) -> list[Measurement]:
    """Each run by itself, so that each can have its own scale in the fit."""
    with accounting_for(LoadOptions, reading):
        not_used(*reading, because="with --direct the files are raw runs, not curves")
        used("q_range")
    if _any_spin_state(files, reduction):
        each = zip(reduce_apart(files, direct, **reduction), files, strict=True)
        return [within(curve, reading.get("q_range"), str(file)) for curve, file in each]
    beams, found = for_each(direct if files[1:] else [direct], len(files), "beams"), []
    for file, beam, options in zip(files, beams, each_files(reduction, len(files)), strict=True):
        if "scales" in options:
            options["scales"] = [options["scales"]]
        found.append(
            within(tofres.reduce(file, [beam], **options), reading.get("q_range"), str(file))
        )
    return found


def _any_spin_state(files: list[Path], reduction: ReductionOptions) -> bool:
    first = each_files(reduction, len(files))[0]
    with collected(), own_account():  # it is read again, and then says what it has to
        run = tofres.Run.load(
            files[0], first.get("instrument"), scan=first.get("scan"), fields=first.get("fields")
        )
    return run.polarisation != "unpolarized"
