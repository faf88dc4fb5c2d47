"""Follow a script's solution modes, to the instant at which its last ``Solve`` leaves it."""

import re
from datetime import timedelta
from typing import Any

from dss_python_backend import lib

from .....base import Note, SparseKronError
from ..limits import STEP_LIMIT, WORK_LIMIT
from .engine import Engine

_SNAPSHOT = "snapshot"
_FOLLOWED = {"s": _SNAPSHOT, "da": "daily", "du": "duty", "y": "yearly", "t": "time"}
_INITIALS = re.compile("|".join(_FOLLOWED))
_RESET_BY_MODE = ("capcontrol", "swtcontrol", "relay", "recloser", "fuse")
_STATIC = 0
_CHARGING, _IDLING, _DISCHARGING = -1, 0, 1


class Runs:
    """The solution mode of one circuit. Snapshots and runs in time are solved, others skipped.

    Attributes:
        skipping: The script's present mode, if the engine was kept out of it.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.skipping = engine, ""
        self._mode = _SNAPSHOT
        self._instant: float | None = None
        self._jumped = self._has_snapshot = False
        self._spent: list[tuple[Any, float, int]] = []
        self._skipped: dict[str, None] = {}
        self._failed: list[Note] = []

    def set_mode(self, written: str) -> None:
        """Follow ``Set Mode``."""
        found = _INITIALS.match(written.lower())
        self.skipping = "" if found else written.lower()
        if found:
            self._mode, self._instant, self._jumped = _FOLLOWED[found[0]], None, False
            self.engine.run(f"set mode={self._mode}")

    def solve(self, place: str) -> None:
        """Follow ``Solve``."""
        if self.skipping:
            self._skipped[self.skipping] = None
        elif self._mode == _SNAPSHOT:
            self.engine.solve()
            self._has_snapshot = True
        elif self._has_snapshot and (steps := lib.Solution_Get_Number()) > 1:
            # The script has stated its operating point, and this run is a study that starts there.
            self._set_clock(_clock() + steps * lib.Solution_Get_StepSize())
            self._instant, self._jumped = None, True
        else:
            try:
                self._run()
            except SparseKronError as error:  # The circuit may still have a snapshot.
                message = f"{place}: the {self._mode} run failed: {error}".rstrip(".")
                self._failed, self._instant = [Note("run_skipped", message)], None

    def solved_by_hand(self) -> None:
        """Take the present time for the last one solved, as after ``_SolveNoControl``."""
        if self._mode != _SNAPSHOT:
            self._instant, self._spent = _clock(), []

    def _run(self) -> None:
        """Take a run's steps. If they are too many, or controls stall them, take the last alone."""
        steps, size, start = lib.Solution_Get_Number(), lib.Solution_Get_StepSize(), _clock()
        self.engine.check()
        if steps < 1:
            return
        short = steps <= STEP_LIMIT and steps * lib.Circuit_Get_NumCktElements() <= WORK_LIMIT
        lib.Solution_Set_Number(steps - 1)
        if steps > 1 and not (short and self.engine.solve()):
            self._jumped = True
            self._set_clock(start + (steps - 1) * size)
            _take_controls_off_the_clock()
        lib.Solution_Set_Number(1)
        self._last_step()
        lib.Solution_Set_Number(steps)
        # Time mode solves and then advances the clock; the others advance it first.
        self._instant = _clock() - size * (self._mode == "time")

    def _last_step(self) -> None:
        """Solve a step, and remember the storage that it left idle by filling or emptying it."""
        charge, state = (self.engine.number("storage", name) for name in ("kwhstored", "state"))
        units = self.engine.elements("storage")
        before = [lib.Obj_GetFloat64(unit, charge) for unit in units]
        self.engine.solve()
        self._spent = []
        for unit, stored in zip(units, before, strict=True):
            gain = lib.Obj_GetFloat64(unit, charge) - stored
            if gain and lib.Obj_GetInt32(unit, state) == _IDLING:
                self._spent.append((unit, stored, _CHARGING if gain > 0 else _DISCHARGING))

    def finish(self, notes: list[Note], *, as_snapshot: bool) -> bool:
        """Make ready for the last solution. Say whether it is a snapshot, whose controls act."""
        notes += self._failed
        if as_snapshot:
            self._instant = None
        if self._skipped:
            message = (
                "runs in these modes were skipped. The operating point is a power flow, with any "
                "fault or switching that the script makes for them"
            )
            notes.append(Note("run_skipped", message, "mode", tuple(self._skipped)))
        if self._instant is not None:
            self._return_to(self._instant)
            notes.append(Note("solved_at_instant", self._described(self._instant)))
        elif self._mode != _SNAPSHOT:
            message = f"the operating point is a snapshot, and no instant of a {self._mode} run"
            notes.append(Note("run_skipped", message))
            self._back_to_snapshot()
        return self._instant is None

    def _return_to(self, instant: float) -> None:
        self._set_clock(instant)
        for unit, stored, state in self._spent:
            lib.Obj_SetFloat64(unit, self.engine.number("storage", "kwhstored"), stored, 0)
            lib.Obj_SetInt32(unit, self.engine.number("storage", "state"), state, 0)

    def _described(self, instant: float) -> str:
        passed = (
            " Steps before it were passed over, so taps and storage lack their history."
            if self._jumped
            else ""
        )
        return (
            f"the operating point is the last step of the script's {self._mode} run, at hour "
            f"{instant / 3600:g} ({timedelta(seconds=round(instant, 3))}).{passed} For loads at "
            "their rating, end the script with Solve mode=snapshot"
        )

    def _back_to_snapshot(self) -> None:
        """Change the mode with the switching controls disabled, or it would reset them."""
        enabled = [
            each
            for table in _RESET_BY_MODE
            for each in self.engine.elements(table)
            if lib.Obj_GetInt32(each, self.engine.number(table, "enabled"))
        ]
        _enable(enabled, 0)
        self.engine.run("set mode=snapshot")
        _enable(enabled, 1)
        _take_controls_off_the_clock()

    def _set_clock(self, seconds: float) -> None:
        if not abs(seconds) < 3600 * 2**31:
            raise SparseKronError("its steps lead past the last hour that OpenDSS can count.")
        self.engine.run(f"set hour={int(seconds // 3600)} sec={seconds % 3600!r}")


def _clock() -> float:
    """Return the engine's time, in seconds."""
    return float(3600 * lib.Solution_Get_Hour() + lib.Solution_Get_Seconds())


def _enable(controls: list[Any], flag: int) -> None:
    """Switch controls on or off. Editing the property ``enabled`` would reset them too."""
    for each in controls:
        lib.Obj_Activate(each, 1)
        lib.CktElement_Set_Enabled(flag)


def _take_controls_off_the_clock() -> None:
    """Let controls act at once: those that wait out a delay would never act in one solution."""
    if lib.Solution_Get_ControlMode() > _STATIC:
        lib.Solution_Set_ControlMode(_STATIC)
