"""The smaller feeder as an OpenDSS script, which needs no other file."""

import tempfile
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .....base import ComplexArray, IntArray, Note
from ....coarse.case import Coarsening, EquivalentLine, LeftoverShunt, WholeCase
from ....options import Element
from ..feeder import Feeder, make_feeder
from ..process import run_script
from ..solution import Group, Nodes, read_record
from .legs import FeederLegs, is_by_power_factor
from .objects import Pairs, Settings, command, token, watched
from .record import NewElement, small_record
from .shapes import MODES, LoadShape
from .spelling import bus_name, line_settings, option_commands, power_factor, terminal, triangle

_CURVES = ("xycurve", "tshape", "growthshape", "spectrum", "tcc_curve")
_KILOMETRES = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
_KILOMETRES |= {"cm": 1e-5, "mm": 1e-6}


class FeederParts(NamedTuple):
    """The whole feeder in OpenDSS's terms. Disabled elements have nodes of their own."""

    record: Mapping[str, Any]
    nodes: Nodes
    groups: list[Group]
    idle_nodes: Nodes
    idle_groups: list[Group]
    objects: Mapping[Element, Settings]
    shapes: Mapping[str, LoadShape]
    legs: FeederLegs
    has_engine: bool


class SmallFeeder:
    """The objects of the small feeder: those that are kept, and those that stand for the rest."""

    suffix = ".dss"

    def __init__(
        self, parts: FeederParts, whole: WholeCase, small: Coarsening, ties: list[Element]
    ):
        self._parts, self._whole, self._small = parts, whole, small
        self._omega = 2 * np.pi * parts.record["frequency"]
        self._taken = {*parts.objects, *(("loadshape", name) for name in parts.shapes)}
        self._shapes, self._sums = dict(parts.shapes), dict[Hashable, str]()
        self._objects: dict[Element, Pairs] = {}
        self._opening: list[str] = []
        self._new: list[NewElement] = []
        self.buses = [name for name, at in whole.buses.items() if small.kept[at]]

        self._keep_elements(ties)
        for line in small.lines:
            self._add_line(line)
        for shunt in small.shunts:
            self._add_shunt(shunt)
        staying = whole.model.demands.owner[small.staying]
        self.owners = [whole.equipment[at] for at in staying] + list(self._add_merged())
        self.notes = self._keep_controls()

    def text(self, name: str) -> str:
        """Spell the script."""
        return "\n".join([*self._commands(), "Solve", ""])

    def loaded(self, frequency: float | None) -> Feeder:
        """Return the feeder as `read_case` would read its script, with the taps held."""
        return make_feeder(self._record, frequency, "The small feeder")

    def solution(self) -> dict[Hashable, complex]:
        """Return the voltages that OpenDSS finds for the script, with the taps held."""
        if not self._parts.has_engine:
            return {}
        nodes = read_record(self._record)[0]
        found = zip(nodes.labels, (nodes.voltage / np.sqrt(2)).tolist(), strict=True)
        return {label: voltage for label, voltage in found if label in self._whole.nodes}

    @cached_property
    def _record(self) -> dict[str, Any]:
        parts = self._parts
        if not parts.has_engine:
            kept = [
                group.where(np.array([(group.table, x) in self._objects for x in group.names]))
                for group in parts.groups
            ]
            return small_record(
                parts.record, parts.nodes, kept, self._new, self._small, self.owners
            )
        with tempfile.TemporaryDirectory(prefix="sparsekron-") as folder:
            script = Path(folder, "small.dss")
            script.write_text("\n".join([*self._commands(), "Set ControlMode=Off"]), "utf-8")
            return run_script(script)

    def _keep_elements(self, ties: list[Element]) -> None:
        """Take over what lies wholly at kept buses, and the open ties that were asked for."""
        parts, whole = self._parts, self._whole
        at_kept = np.append(self._small.kept[whole.bus], True)
        for group in parts.groups:
            stays = at_kept[group.nodes].all(axis=1)
            stays |= np.isin(group.names, [name for table, name in ties if table == group.table])
            for at in np.flatnonzero(stays).tolist():
                self._keep(group, at, parts.nodes)
        for group in parts.idle_groups:
            for at, name in enumerate(group.names.tolist()):
                if (group.table, name) in ties:
                    self._keep(group, at, parts.idle_nodes)
                    self._objects[group.table, name].append(("enabled", "no"))

    def _keep(self, group: Group, at: int, nodes: Nodes) -> None:
        element = group.table, str(group.names[at])
        own, terminals = self._parts.objects[element], group.nodes[at].reshape(group.terminals, -1)
        pairs = list(own.given)
        if group.table == "line":
            matrix, width = group.admittance[at], terminals.shape[1]
            series = -matrix[:width, width:]
            charging = 2 * (matrix[:width, :width] - series).imag
            pairs = line_settings(
                nodes, self._omega, terminals, np.linalg.inv(series), charging, own.values
            )
        elif group.table == "load":  # Allocation changes its power without a trace in the order.
            final = ("kw", "pf" if is_by_power_factor(own) else "kvar")
            pairs = [pair for pair in pairs if pair[0] not in final] + [
                (x, own.values[x]) for x in final
            ]
        elif group.table == "capacitor":
            pairs = [pair for pair in pairs if pair[0] != "states"] + [
                ("states", own.values["states"])
            ]
        self._objects[element] = pairs
        for end, conductor in np.argwhere(terminals >= nodes.in_buses).tolist():
            self._opening.append(
                command("Open", element, [("term", end + 1), ("cond", conductor + 1)])
            )

    def _add_line(self, line: EquivalentLine) -> None:
        """Add a line that is as long as its path, and has the lowest of its ratings."""
        nodes, ends = self._parts.nodes, np.array([line.tail, line.head])
        path = [self._parts.objects[self._whole.elements[at]] for at in line.replaces]
        length = sum(
            x.number("length") * _KILOMETRES.get(x.values["units"].lower(), 0) for x in path
        )
        own: dict[str, Any] = {
            x: min(each.number(x) for each in path) for x in ("normamps", "emergamps")
        }
        own["length"] = length or sum(each.number("length") for each in path)
        own["units"] = "km" if length else "none"
        pairs = line_settings(
            nodes, self._omega, ends, line.impedance, 0 * line.impedance.real, own
        )
        matrix = np.kron([[1, -1], [-1, 1]], np.linalg.inv(line.impedance))
        self._add(
            "line", "_".join(bus_name(nodes, own[0]) for own in ends), pairs, ends.ravel(), matrix
        )

    def _add_shunt(self, shunt: LeftoverShunt) -> None:
        """Add a capacitor for what is capacitive, and a reactor for the rest."""
        nodes, size = self._parts.nodes, len(shunt.nodes)
        place: Pairs = [("phases", size), ("bus1", terminal(nodes, shunt.nodes))]
        values, vectors = np.linalg.eigh(shunt.admittance.imag)
        capacitive = (vectors * values.clip(min=0)) @ vectors.T
        rest, noise = shunt.admittance - 1j * capacitive, 1e-9 * np.abs(shunt.admittance).max()
        ends, name = np.append(shunt.nodes, np.full(size, -1)), bus_name(nodes, shunt.nodes[0])
        if capacitive.max() > noise:
            pairs = [*place, ("cmatrix", triangle(1e6 * capacitive / self._omega))]
            self._add("capacitor", name, pairs, ends, np.kron([[1, -1], [-1, 1]], 1j * capacitive))
        if np.abs(rest).max() > noise:
            # A reactor is given by its impedance, so it must conduct a little in every mode.
            rest = rest + 1e-6 * np.abs(rest).max() * np.eye(size)
            ohms = np.linalg.inv(rest)
            pairs = [*place, ("rmatrix", triangle(ohms.real)), ("xmatrix", triangle(ohms.imag))]
            self._add("reactor", name, pairs, ends, np.kron([[1, -1], [-1, 1]], rest))

    def _add_merged(self) -> Iterator[Element]:
        """Add a single-phase load or generator for each merged leg."""
        parts, merged = self._parts, self._small.merged
        models, legs = parts.legs.models, merged.legs
        sizes = {
            name: np.array([model.sizes.get(name, 0) for model in models])
            for name in {"kw", "kvar"}.union(*(models[like].sizes for like in merged.like))
        }
        nameplate = merged.moved(sizes["kw"] + 1j * sizes["kvar"])
        added = {name: (merged.by_active @ values).real for name, values in sizes.items()}
        for at, like in enumerate(merged.like.tolist()):
            table, ends = parts.legs.owners[legs.owner[at]][0], legs.ends[at]
            place = terminal(parts.nodes, ends[ends >= 0])
            in_delta = ends[1] >= 0 and self._whole.conductor[ends].max() <= 3
            pairs: Pairs = [
                ("phases", 1),
                ("bus1", place),
                ("conn", "delta" if in_delta else "wye"),
            ]
            pairs.append(("kv", float(legs.rated[at] / 1e3)))
            if table == "load":
                pairs += [("kw", float(nameplate[at].real)), ("kvar", float(nameplate[at].imag))]
                pairs += [*models[like].like, *self._merged_shapes(at, place)]
            else:
                pairs += [
                    (x, float(added[x][at]) if x in models[like].sizes else y)
                    for x, y in models[like].like
                ]
                pairs.append(("pf", power_factor(-legs.full[at])))
            admittance = legs.power[at].conj() / legs.rated[at] ** 2 * np.array([[1, -1], [-1, 1]])
            yield self._add(table, place.replace(".", "_"), pairs, ends, admittance)

    def _merged_shapes(self, at: int, place: str) -> Pairs:
        """Name a merged load's shapes: those of its members if they agree, or else their sum."""
        merged, models = self._small.merged, self._parts.legs.models
        active, reactive = merged.by_active[[at]], merged.by_reactive[[at]]
        power, names = merged.legs.power[at], []
        for mode in range(len(MODES)):
            members = tuple(models[leg].following[mode] for leg in active.indices)
            name, shape = members[0].shape, self._shapes.get(members[0].shape)
            if shape and (
                shape.is_actual or shape.has_reactive or any(x.shape != name for x in members)
            ):
                if (at, members) not in self._sums:
                    total = np.zeros(len(shape.values), complex)
                    for (own, scale, _), p, q in zip(
                        members, active.data, reactive.data, strict=True
                    ):
                        values = self._shapes[own].values
                        total += p * scale.real * values.real + q * scale.imag * values.imag
                    values = total.real / (power.real or 1) + 1j * total.imag / (power.imag or 1)
                    self._sums[at, members] = name = self._free_name(
                        "loadshape", place.replace(".", "_")
                    )
                    self._shapes[name] = shape._replace(
                        values=values, is_actual=False, has_reactive=True
                    )
                name = self._sums[at, members]
            names.append(name)
        return [
            (mode, name)
            for mode, name in zip(MODES, names, strict=True)
            if mode == "daily" or name != names[0]
        ]

    def _add(
        self, table: str, place: str, pairs: Pairs, nodes: IntArray, matrix: ComplexArray
    ) -> Element:
        element = table, self._free_name(table, place)
        self._objects[element] = pairs
        self._new.append(NewElement(element, nodes, matrix))
        return element

    def _free_name(self, table: str, place: str) -> str:
        name, count = f"eq_{place}", 1
        while (table, name) in self._taken:
            count += 1
            name = f"eq_{place}_{count}"
        self._taken.add((table, name))
        return name

    def _keep_controls(self) -> list[Note]:
        """Take over each control, meter and fuse whose elements remain, and note the others."""
        objects, dropped = self._parts.objects, dict[str, list[Hashable]]()
        carrying = {"line", *_CURVES, *(group.table for group in self._parts.groups)}
        for element in (each for each in objects if each[0] not in carrying):
            if all(each in self._objects for each in watched(element, objects)[0]):
                self._objects[element] = objects[element].given
            else:
                dropped.setdefault(element[0], []).append(element[1])
        message = "left out with the elements that they were on; keep= those to have them"
        return [
            Note("device_dropped", message, table, tuple(names)) for table, names in dropped.items()
        ]

    def _commands(self) -> Iterator[str]:
        """Yield the script's lines, up to its solution."""
        parts, settings = self._parts, self._parts.record["settings"]
        named = {str(value).lower() for pairs in self._objects.values() for _, value in pairs}
        yield f"! {len(self.buses)} of {len(self._whole.buses)} buses, kept by sparsekron coarsen."
        yield "! What is named eq_ stands for removed parts. Taps and steps start as solved."
        yield from ("Clear", f"Set DefaultBaseFrequency={parts.record['frequency']:g}")
        yield command("New", ("circuit", settings["circuit"]), [])
        curves = {
            x: own.given for x, own in parts.objects.items() if x[0] in _CURVES and x[1] in named
        }
        curves |= {
            ("loadshape", x): shape.settings() for x, shape in self._shapes.items() if x in named
        }
        by_class: dict[str, list[str]] = {"vsource": []}
        for element, pairs in (curves | self._objects).items():
            verb = "Edit" if element == ("vsource", "source") else "New"
            by_class.setdefault(element[0], []).append(command(verb, element, pairs))
        # An object must come after those that it names.
        for table in sorted(by_class, key=lambda table: table not in (*_CURVES, "loadshape")):
            yield from ("", *by_class[table])
        if ("vsource", "source") not in self._objects:
            yield "Disable Vsource.source"
        yield from ("", *self._opening, *option_commands(settings["options"]), "CalcVoltageBases")
        first = np.unique(self._whole.bus, return_index=True)[1]
        for name in self.buses:
            node = first[self._whole.buses[name]]
            if np.isfinite(base := parts.nodes.base_kv[node]):
                yield f"SetkVBase bus={token(name)} kVLL={token(base)}"
            if np.isfinite(place := parts.nodes.coordinates[node]).all():
                yield f"SetBusXY bus={token(name)} x={token(place[0])} y={token(place[1])}"
