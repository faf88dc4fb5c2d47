"""Feed a script to the engine command by command, leaving out what is not a matter of the circuit.

The engine never opens a script. Each command that it gets has a verb and a class spelled out
here, so an abbreviation, a quote or a variable cannot make it do other than what was checked.
A comma follows the verb, since an equals sign there would turn it into the name of a property.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .....base import Note, SparseKronError, suggestion
from ..limits import DEPTH_LIMIT
from . import allowed
from .engine import Engine
from .files import Files
from .runs import Runs
from .syntax import (
    Parameter,
    by_full_name,
    full_name,
    parameter_at,
    parameters,
    pitfall,
    quoted,
    tidy,
)

_MAY_NAME_A_FILE = re.compile(r"""["'(\[{][ \t]*\w+[ \t]*=|@""")
_VARIABLE = re.compile(r"(@[^^]*(?=\^)|@[^.]*)(.*)", re.DOTALL)


class Script:
    """The state of a run through a script and all that it redirects to."""

    def __init__(self, engine: Engine, progress: BinaryIO) -> None:
        self.engine, self.files, self.place = engine, Files(), ""
        self._progress = progress
        self._open: list[Path] = []
        self._variables: dict[str, str] = {}
        self._dynamic_variables: dict[str, None] = {}
        self.runs = Runs(engine)
        self._noted: dict[tuple[str, str, str], dict[str, None]] = defaultdict(dict)
        watched = allowed.DROPPED | allowed.DATA_FILES.keys()
        self._guarded = {*allowed.ACTIONS, *allowed.RENAMED, "dynamicexp"} | {
            table for table, names in engine.properties.items() if watched.intersection(names)
        }

    def report(self, place: str) -> None:
        """Tell the parent where the work is."""
        self.place, self.files.latest = place, None
        self._progress.seek(0)
        self._progress.write(f"{place}\n".encode(errors="replace"))

    def notes(self) -> list[Note]:
        """Say what of the script was not followed."""
        return [Note(*key, tuple(names)) for key, names in self._noted.items()] + self.files.notes

    def run(self, path: Path) -> None:
        """Run a file, and stay in its folder, as ``Compile`` does."""
        if path.resolve() in self._open:
            raise SparseKronError(f"{path.name} redirects to itself, so it would never end.")
        if len(self._open) >= DEPTH_LIMIT:
            raise SparseKronError(f"redirects nest deeper than the limit of {DEPTH_LIMIT} files.")
        lines, in_comment, name = self.files.lines(path), False, str(path)
        self._open.append(path.resolve())
        self.files.folder = path.parent
        for number, line in enumerate(lines, 1):
            line = tidy(line)
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
            elif line and not line.startswith(("!", "//")):
                self.report(f"{name}, line {number}")
                if warning := pitfall(line):
                    self._noted["line_suspect", warning, "file"][f"{path.name}:{number}"] = None
                self._line(line)
        self._open.pop()
        self.files.folder = path.parent

    def _line(self, line: str) -> None:
        first = parameter_at(line, 0)
        word = self._value(first).lower()
        if word and first.name:
            target, _, name = first.name.rpartition(".")
            setting = f"{quoted(name)}={quoted(first.value)} {line[first.end :]}"
            self._edit("edit", target or self.engine.active_object(), setting)
        elif word:
            self._command(full_name(word, self.engine.commands, "command"), line[first.end :])

    def _command(self, verb: str, rest: str) -> None:
        first = parameter_at(rest, 0)
        argument = self._value(first)
        match verb:
            case "new" | "edit" | "batchedit":
                if not (argument and "object".startswith(first.name)):
                    raise SparseKronError(f"{verb} must be followed by an object, as in Line.L1.")
                self._edit(verb, argument, rest[first.end :])
            case "more" | "m" | "~":
                table = self.engine.active_class()
                self.engine.run(f"~,{self._properties(table, None, rest)}")
            case "redirect" | "compile" if argument:
                before = self.files.folder
                self.run(self._find_script(argument))
                if verb == "redirect":
                    self.files.folder = before
            case "cd":
                self._change_folder(argument)
            case "set":
                self._set(rest)
            case "solve" | "solveall":
                self._set("" if argument.lower() == "all" else rest)
                self.runs.solve(self.place)
                if self.runs.skipping:
                    self._skipped("solve")
            case "_solvenocontrol" | "_solvepflow":
                self.engine.run(verb)
                self.runs.solved_by_hand()
            case "clear" | "clearall":
                self.engine.run("clear")
                self.runs, self._variables = Runs(self.engine), {}
            case "var":
                self.engine.run(f"var,{rest}")
                for parameter in parameters(rest):
                    self._variables[parameter.name] = self._value(parameter)
            case "buscoords" | "latlongcoords":
                self._coordinates(verb, argument)
            case "estimate":  # It allocates loads, and then writes a report.
                self.engine.run("allocateloads")
            case "rephase":
                raise SparseKronError(
                    "Rephase writes a script, which reading a case must not. Run it in OpenDSS, "
                    "and redirect here to the script that it writes."
                )
            case _ if verb in allowed.PLAIN_COMMANDS:
                self.engine.run(f"{verb},{rest}")
            case _ if verb in allowed.CLOCK_COMMANDS and not self.runs.skipping:
                self.engine.run(f"{verb},{rest}")
            case _:
                self._skipped(verb)

    def _find_script(self, written: str) -> Path:
        try:
            return self.files.find(written, suffix=".dss")
        except SparseKronError as error:
            skipped = {name for note in self.notes() for name in note.elements}
            if writer := next((x for x in ("save", "distribute") if x in skipped), None):
                hint = f"If {writer.title()} is to write it, run the script in OpenDSS first."
                raise SparseKronError(f"{error} {hint}") from None
            raise

    def _value(self, parameter: Parameter) -> str:
        """Return a value, with the variable that it starts with replaced."""
        value = parameter.value
        match = _VARIABLE.match(value)
        return self._variables.get(match[1].lower(), match[1]) + match[2] if match else value

    def _edit(self, verb: str, target: str, rest: str) -> None:
        table, dot, name = target.partition(".")
        table, name = (table.lower(), name) if dot else (self.engine.active_class(), target)
        if table != "circuit" and table not in self.engine.properties:
            hint = suggestion(table[:60], self.engine.properties)
            raise SparseKronError(f"OpenDSS has no class {table[:60]!r}.{hint}")
        settings = self._properties("vsource" if table == "circuit" else table, name, rest)
        self.engine.run(f"{verb} {quoted(f'{table}.{name}')} {settings}")

    def _properties(self, table: str, name: str | None, rest: str) -> str:
        """Return an object's settings, without those that write a file or load a library."""
        inert = allowed.INERT.get(table, ())
        if table not in self._guarded and not any(word in rest.lower() for word in inert):
            if not _MAY_NAME_A_FILE.search(rest):
                return rest
            return " ".join(
                (f"{quoted(each.name)}=" if each.name else "") + self._array(each)
                for each in parameters(rest)
            )
        kept = []
        for each in self._in_this_version(table, rest):
            value = self._value(each).lower()
            calls_code = each.name == "model" and value == allowed.USER_MODELS.get(table)
            if calls_code or (each.name in allowed.LIBRARIES and value != "none"):
                message = "a user's library is never loaded; the built-in model stands in"
                owner = name or self.engine.active_object().partition(".")[2]
                self._noted["user_model_skipped", message, table][owner.lower()] = None
                kept += ["model=1"] * calls_code
            elif each.name in allowed.DATA_FILES:
                copy = self.files.copy(self._value(each), binary=allowed.DATA_FILES[each.name])
                kept.append(f"{each.name}={copy}")
            elif each.name == "action" and table in allowed.ACTIONS:
                if value and value[0] in allowed.ACTIONS[table]:
                    kept.append(f"action={value[0]}")
                else:
                    self._skipped(f"{table} action")
            elif each.name not in allowed.DROPPED:
                kept.append(f"{each.name}={self._array(each)}")
        return " ".join(kept)

    def _in_this_version(self, table: str, rest: str) -> Iterator[Parameter]:
        """Yield settings by their present full names, but for those that no power flow uses."""
        known, renamed = self.engine.properties[table], allowed.RENAMED.get(table, {})
        inert = [*allowed.INERT.get(table, ())]
        if "dynamiceq" in known:  # The engine tries a name as a property before it tries these.
            free = (x for x in self._dynamic_variables if not any(y.startswith(x) for y in known))
            inert += [*allowed.DYNAMIC, *free]
        for each in by_full_name(parameters(rest), [*known, *renamed, *inert], f"{table} property"):
            if table == "dynamicexp":
                if each.name == "varnames":
                    names = parameters(self._value(each).lower().strip())
                    self._dynamic_variables |= dict.fromkeys(name.value for name in names)
            elif each.name in inert:
                message = "skipped properties that have no part in a power flow"
                self._noted["property_skipped", message, table][each.name] = None
            elif each.name in renamed:
                message = f"took the retired {each.name} for {renamed[each.name]}"
                self._noted["property_renamed", message, ""] = {}
                yield each._replace(name=renamed[each.name])
            else:
                yield each

    def _array(self, parameter: Parameter) -> str:
        """Return a value as written, but with ``(file=...)`` pointed at a copy of the file."""
        inside = self._value(parameter).strip()
        first = parameter_at(inside, 0)
        for kind in ("file", "sngfile", "dblfile"):
            if first.name and kind.startswith(first.name):
                copy = self.files.copy(self._value(first), binary=kind != "file")
                return quoted(f"{kind}={copy} {inside[first.end :]}")
        return parameter.written

    def _set(self, rest: str) -> None:
        known = [*self.engine.options, *allowed.NEWER_OPTIONS]
        for each in by_full_name(parameters(rest), known, "option"):
            value = self._value(each)
            if each.name == "mode":
                self.runs.set_mode(value)
                if self.runs.skipping:
                    self._skipped("set mode")
            elif each.name == "datapath":
                self._change_folder(value)
            elif self._is_followed(each.name, value.lower()):
                self.engine.run(f"set {each.name}={self._array(each)}")
            else:
                self._skipped(f"set {each.name}")

    def _is_followed(self, option: str, value: str) -> bool:
        # Without their run, controls that wait on its clock would never act.
        waits = option == "controlmode" and not value.startswith(("o", "s"))
        if self.runs.skipping and (waits or option in allowed.RUN_OPTIONS):
            return False
        return option in allowed.OPTIONS and (option, value) != ("algorithm", "ncim")

    def _change_folder(self, written: str) -> None:
        try:
            self.files.folder = self.files.find(written, folder=True)
        except SparseKronError:  # It is a folder for reports, which the engine would create.
            self._skipped("cd")

    def _coordinates(self, verb: str, written: str) -> None:
        self.engine.run("makebuslist")
        try:
            self.engine.run(f"{verb} {self.files.copy(written, numbers=False)}")
        except SparseKronError as error:  # The circuit does not depend on its map.
            self._noted["coordinates_unread", f"{self.place}: {error}".rstrip("."), ""] = {}

    def _skipped(self, command: str) -> None:
        message = allowed.EFFECTS.get(
            command, "skipped reports, plots and runs that are no power flow"
        )
        self._noted["command_skipped", message, "command"][command] = None
