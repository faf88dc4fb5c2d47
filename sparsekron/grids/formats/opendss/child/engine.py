"""The engine's C interface, as dss-python's backend binds it."""

from typing import Any

from dss_python_backend import ffi, lib

from .....base import SparseKronError

NO_CIRCUIT = "there is no circuit. Name the master file, which has the command New Circuit."
_CONTROLS_UNSETTLED, _NEEDS_CIRCUIT = 485, (265, 301, 8888)
_ITERATIONS = (100, 1000)


def text(pointer: Any) -> str:
    """Decode one of the engine's strings."""
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def name_of(element: Any) -> str:
    """Return an object's name, in lower case."""
    return text(lib.Obj_GetName(element)).lower()


class Engine:
    """One OpenDSS, with its editor, forms and shell off.

    Attributes:
        commands: Every command, in lower case and in the order that settles abbreviations.
        options: Those of ``Set``, likewise.
        properties: Those of each class, likewise.
        settled: Whether the controls came to rest in the last solution in which they acted.
    """

    def __init__(self) -> None:
        lib.DSS_Set_AllowForms(0)
        lib.DSS_Set_AllowEditor(0)
        lib.DSS_Set_AllowDOScmd(0)
        lib.DSS_Set_AllowChangeDir(0)
        self.settled = True
        self.context = lib.ctx_Get_Prime()
        self._buffers = {
            kind: (ffi.new(f"{kind}**"), ffi.new("int32_t[4]"), ffi.sizeof(kind))
            for kind in ("double", "int32_t")
        }
        self.commands = _listed(lib.DSS_Executive_Get_Command, lib.DSS_Executive_Get_NumCommands())
        self.options = _listed(lib.DSS_Executive_Get_Option, lib.DSS_Executive_Get_NumOptions())
        self.properties: dict[str, list[str]] = {}
        self._classes = self.words(lib.DSS_Get_Classes)
        self.run("new circuit.sample")  # Only an object can tell its class's properties.
        for number, name in enumerate(self._classes, 1):
            lib.Obj_Activate(lib.Obj_New(self.context, number, b"sample", 1, 1), 1)
            self.properties[name] = self.words(lib.DSSElement_Get_AllPropertyNames)
        self.run("clear")

    def run(self, command: str) -> None:
        """Run one command, which must be known to be harmless."""
        lib.Text_Set_Command(command.encode())
        self.check()

    def check(self, tolerated: int = 0) -> int:
        """Raise the engine's last error, unless it has the number `tolerated`."""
        number = int(lib.Error_Get_Number())
        if number in _NEEDS_CIRCUIT and not lib.DSS_Get_NumCircuits():
            raise SparseKronError(NO_CIRCUIT)
        if number not in (0, tolerated):
            raise SparseKronError(f"OpenDSS says: {_brief(text(lib.Error_Get_Description()))}")
        return number

    def solve(self) -> bool:
        """Solve in the present mode, and say whether the controls settle."""
        self.allow_iterations()
        lib.Text_Set_Command(b"solve")
        self.settled = not self.check(_CONTROLS_UNSETTLED)
        return self.settled

    def solve_held(self) -> None:
        """Solve the power flow again, while the clock and the controls stand still."""
        self.allow_iterations()
        self.run("_initsnap")
        self.run("_solvenocontrol")

    def allow_iterations(self) -> None:
        """Allow iterations enough for a large feeder."""
        for name in ("MaxIterations", "MaxControlIterations"):
            asked = getattr(lib, f"Solution_Get_{name}")()
            getattr(lib, f"Solution_Set_{name}")(sorted((asked, *_ITERATIONS))[1])
        self.check()

    def active_class(self) -> str:
        """Return the class that ``~`` edits."""
        name = text(lib.ActiveClass_Get_ActiveClassName())
        self.check()
        return name.lower()

    def active_object(self) -> str:
        """Return the object that a bare ``property=value`` edits, as class.name."""
        name = text(lib.DSSElement_Get_Name())
        self.check()
        return name

    def elements(self, table: str) -> list[Any]:
        """Return the handles of a class's objects."""
        number = self._classes.index(table) + 1
        count = lib.Obj_GetCount(self.context, number)
        return list(lib.Obj_GetListPointer(self.context, number)[0:count]) if count else []

    def number(self, table: str, name: str) -> int:
        """Return the number by which the engine knows a property of a class."""
        return self.properties[table].index(name) + 1

    def array(self, kind: str, function: Any, *arguments: Any) -> bytes:
        """Call a function that fills an array of the C type `kind`, and copy the array."""
        pointer, count, size = self._buffers[kind]
        function(pointer, count, *arguments)
        return bytes(ffi.buffer(pointer[0], count[0] * size))

    def words(self, function: Any) -> list[str]:
        """Call a function that fills an array of names, and return them in lower case."""
        pointer, count = ffi.new("char***"), ffi.new("int32_t[4]")
        function(pointer, count)
        return [text(pointer[0][at]).lower() for at in range(count[0])]


def _listed(get_name: Any, count: int) -> list[str]:
    return [text(get_name(number)).lower() for number in range(1, count + 1)]


def _brief(message: str) -> str:
    message = " ".join(message.split())
    return message if len(message) <= 400 else message[:400] + " ..."
