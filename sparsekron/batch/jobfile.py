"""Read and check a job file, and multiply out its globs and its sweeps over options."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from ..base import PathLike, SparseKronError, raise_faults, read_text, suggestion
from ..options import DRIVES, READING, given, in_table
from .inputs import find_area, find_cases, find_file
from .jobs import BatchJob, JobInput, Recipe, name_fault, name_faults, slug
from .keys import checked, coarsens, combination_faults

SIZE_LIMIT = 10_000_000
"""Bytes in a job file."""
SWEEP_LIMIT = 100_000
"""Combinations of cases and options in one ``[[job]]``; outages and buses are not counted."""
_INVISIBLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\u200b\ufeff]")


def read_job_file(path: PathLike) -> list[BatchJob]:
    """Return a file's jobs in order, or raise one error with all of its faults.

    A sweep over outages or buses is still one job here, because only its case can list them.
    """
    document = _parse(path)
    faults = [
        f"unknown key {key!r} at the top of the file.{suggestion(key, ('job', 'defaults'))} "
        "Options go under [defaults] or [[job]]."
        for key in document
        if key not in ("job", "defaults")
    ]
    shared, tables = document.get("defaults", {}), document.get("job", [])
    if not isinstance(shared, dict):
        faults.append("defaults must be one table, headed [defaults].")
        shared = {}
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        faults.append("it has no list of jobs. Head each job with [[job]], in double brackets.")
        tables = []
    found: list[str] = []
    defaults = _table(shared, found)
    if "name" in defaults:
        found.append("a name cannot be shared. Give each [[job]] its own.")
        del defaults["name"]
    faults += [f"[defaults]: {fault}" for fault in found]

    folder = Path(path).absolute().parent
    find = cache(lambda finder, *names: finder(*names, folder))  # Each input is hashed once.
    jobs: list[BatchJob] = []
    names = []
    for number, table in enumerate(tables, 1):
        found = []
        values = _merged(defaults, _table(table, found))
        found += [f"{key} is missing." for key in ("name", "case") if key not in values]
        name = values.pop("name", None)
        jobs += _jobs(name or "", values, find, found)
        names += [name] if name else []
        where = f"job {number} ({name!r})" if name else f"job {number}"
        faults += [f"{where}: {fault}" for fault in dict.fromkeys(found)]
    faults += name_faults(names)
    whole = (job for job in jobs if not job.recipe.outages and not job.recipe.fault_buses)
    fit = (job.name for job in whole if not name_fault(job.recipe.family))
    raise_faults(str(path), list(dict.fromkeys(faults + name_faults(fit))))
    return jobs


def _parse(path: PathLike) -> dict[str, Any]:
    text = read_text(path, SIZE_LIMIT)
    try:
        document = tomllib.loads(text.content)
        foreign = text.guessed and not repr(document).isascii()
    except RecursionError:
        raise SparseKronError(f"{path} nests too deeply to be a job file.") from None
    except ValueError as error:
        hint = ""
        if "\\" in text.content:
            hint += " Write paths with / or in 'single quotes'."
        if any(mark in text.content for mark in "“”‘’\xa0"):
            hint += " Replace typographic quotes and no-break spaces with plain ones."
        if stray := _INVISIBLE.search(text.content):
            line = text.content.count("\n", 0, stray.start()) + 1
            hint += f" Delete the invisible character U+{ord(stray[0]):04X} in line {line}."
        raise SparseKronError(f"{path} is not valid TOML: {error}.{hint}") from None
    if foreign:
        raise SparseKronError(
            f"{path} is not in Unicode, so its accented letters are ambiguous. Save it as UTF-8."
        )
    return document


def _table(table: Mapping[str, Any], faults: list[str]) -> dict[str, Any]:
    values = checked(table, faults)
    stated = [key for key, value in values.items() if value is not False]
    faults += [
        f"{key} is both set and swept. Keep one." for key in stated if f"sweep.{key}" in stated
    ]
    return values


def _merged(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Add the defaults that a job neither sets, sweeps, nor cancels."""
    stated = {key.removeprefix("sweep.") for key, value in own.items() if value is not False}
    taken = stated | own.keys()
    if drives := {drive for drive in DRIVES for key in stated if in_table(key, drive)}:
        taken |= set(DRIVES) - drives
    if own.get("tol") is False:
        taken.add("band")
    inherited = {
        key: value
        for key, value in defaults.items()
        if not any(in_table(key, mine) or in_table(key, f"sweep.{mine}") for mine in taken)
    }
    merged = {**inherited, **own}
    # A false cancels a key, except where it differs from the default.
    values = {key: x for key, x in merged.items() if x is not False or key == "scan.refine"}
    if values.keys() & {"area", "sweep.area"} and "sweep.match_power_flow" not in values:
        # An equivalent has its sources by default, so here a false must be kept.
        values["match_power_flow"] = merged.get("match_power_flow", True)
    return values


def _jobs(
    family: str, values: dict[str, Any], find: Callable[..., Any], faults: list[str]
) -> Iterator[BatchJob]:
    cases = _named_cases(values.pop("case", None) or [], find, faults)
    outage, outages = values.pop("outage", None), tuple(values.pop("sweep.outage", None) or ())
    sweeps_fault = "sweep.fault_bus" in values
    buses = tuple(values.pop("sweep.fault_bus", None) or ())
    swept = [key for key in values if in_table(key, "sweep")]
    axes = [_axis(key.removeprefix("sweep."), values.pop(key) or [None]) for key in swept]
    if (count := math.prod(map(len, axes)) * max(len(cases), 1)) > SWEEP_LIMIT:
        faults.append(f"the sweep has {count:,} combinations; the limit is {SWEEP_LIMIT:,}.")
        return
    variants = []
    for choice in product(*axes):
        options = values | {key: value for _, key, value in choice}
        faults += combination_faults(options, bool(outage or outages), sweeps_fault)
        voltages = None
        try:
            if written := options.pop("simulate.voltages", None):
                voltages = find(find_file, "simulate.voltages", written)
            if isinstance(options.get("area"), str):
                options["area"] = find(find_area, options["area"])
        except SparseKronError as error:
            faults.append(str(error))
        variants.append(("".join(suffix for suffix, _, _ in choice), voltages, options))
    for (case_suffix, case), (suffix, voltages, options) in product(cases, variants):
        source = replace(
            case, reading=tuple(given(options, READING).items()), whole=coarsens(options)
        )
        recipe = Recipe(family, source, voltages, options, outages, buses)
        yield BatchJob(family + case_suffix + suffix, recipe, outage)


def _axis(key: str, values: list[Any]) -> list[tuple[str, str, Any]]:
    """Return each value of a swept key with the suffix that it adds to a job's name."""
    numbered = any(isinstance(value, list | dict) for value in values)
    words = (str(value).removesuffix(".0") for value in values)
    return [
        (f"-{key.rpartition('.')[2]}-{number if numbered else slug(word)}", key, value)
        for number, (value, word) in enumerate(zip(values, words, strict=True), 1)
    ]


def _named_cases(
    written: list[str], find: Callable[..., Any], faults: list[str]
) -> list[tuple[str, JobInput]]:
    """Return each case with the suffix that it adds to a job's name."""
    cases: list[JobInput] = []
    for text in written:
        try:
            cases += find(find_cases, text)
        except SparseKronError as error:
            faults.append(str(error))
    cases = list(dict.fromkeys(cases))
    if len(written) == len(cases) == 1 and cases[0].label == written[0]:
        return [("", cases[0])]
    words = [slug(Path(case.label).stem) for case in cases]
    if len({word.casefold() for word in words}) < len(words):
        words = [slug(case.label) for case in cases]
    return [(f"-{word}", case) for word, case in zip(words, cases, strict=True)]
