"""What a script may ask of the engine. Any command or option that is not listed is skipped."""

_COMMANDS = """
    select enable disable open close remove reconductor reduce makeposseq
    calcvoltagebases setkvbase setloadandgenkv allocateloads
    makebuslist reprocessbuses buildy init reset setbusxy interpolate rotate
    _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvepflow
"""
PLAIN_COMMANDS = frozenset(_COMMANDS.split())
"""Commands that change only what is in the engine's memory, whatever their parameters."""

_OPTIONS = """
    type class element object circuit terminal bus allowduplicates zonelock
    defaultbasefrequency basefrequency frequency earthmodel longlinecorrection cktmodel voltagebases
    algorithm tolerance maxiterations miniterations maxcontroliter controlmode loadmodel
    loadmult genmult year %growth hour sec time stepsize h loadshapeclass pricesignal pricecurve
    defaultdaily defaultyearly allocationfactors cfactors numallociterations neglectloady
    normvminpu normvmaxpu emergvminpu emergvmaxpu keeplist reduceoption keepload zmag
"""
OPTIONS = frozenset(_OPTIONS.split())
"""Options that bear on the circuit or on its snapshot."""

LIBRARIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
"""Properties that load a user's code."""
USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}
"""The value of ``model`` that calls such code."""
DROPPED = LIBRARIES | {"userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping"}
"""Properties that never reach the engine."""

DATA_FILES = {"csvfile": False, "pqcsvfile": False, "sngfile": True, "dblfile": True}
"""Properties that name a file to read, and whether it is binary."""

ACTIONS = {"loadshape": "n", "tshape": "", "priceshape": "", "monitor": "", "energymeter": "ar"}
"""Classes whose ``action`` can write a file, and the initials of the actions that do not."""
