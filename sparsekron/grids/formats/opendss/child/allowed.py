"""What a script may ask of the engine. Any command or option that is not listed is skipped."""

_COMMANDS = """
    select enable disable open close remove reconductor reduce makeposseq
    calcvoltagebases setkvbase setloadandgenkv allocateloads
    makebuslist reprocessbuses buildy init reset setbusxy interpolate rotate
    _initsnap _samplecontrols _docontrolactions
"""
PLAIN_COMMANDS = frozenset(_COMMANDS.split())
"""Commands that change only what is in the engine's memory, whatever their parameters."""

CLOCK_COMMANDS = frozenset({"next", "finishtimestep", "cleanup", "updatestorage"})
"""Commands with which a script takes its own steps in time."""

EFFECTS = {
    "capacity": "skipped a search that would change LoadMult",
    "obfuscate": "skipped renaming the buses and elements",
    "doscmd": "skipped a program, so the files that it would write are as they were",
    "distribute": "skipped writing a script of new loads or generators",
    "newactor": "skipped parallel runs; their commands all act on one circuit",
    "clone": "skipped parallel runs; their commands all act on one circuit",
    "set algorithm": "this OpenDSS lacks NCIM, so generators may hold their voltage differently",
}
"""What is lost with those skipped commands that are more than a report."""

_OPTIONS = """
    type class element object circuit terminal bus allowduplicates zonelock
    defaultbasefrequency basefrequency frequency earthmodel longlinecorrection cktmodel voltagebases
    algorithm tolerance maxiterations miniterations maxcontroliter controlmode loadmodel
    loadmult genmult year %growth hour sec time stepsize h number loadshapeclass
    pricesignal pricecurve seasonrating seasonsignal
    defaultdaily defaultyearly allocationfactors cfactors numallociterations neglectloady
    normvminpu normvmaxpu emergvminpu emergvmaxpu keeplist reduceoption keepload zmag
"""
OPTIONS = frozenset(_OPTIONS.split())
"""Options that bear on the circuit or on its operating point."""
RUN_OPTIONS = frozenset({"hour", "sec", "time", "stepsize", "h", "number", "frequency"})
"""Those that belong to a run, and are skipped with it."""

_NEWER_OPTIONS = """
    allowforms allowprogressbar opendssviewer ignoregenqlimits ncimqgain
    adiakoptics coverage num_subcircuits linkbranches usemylinkbranches
"""
NEWER_OPTIONS = _NEWER_OPTIONS.split()
"""Options of other versions of OpenDSS, for their windows and solvers."""

LIBRARIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
"""Properties that load a user's code."""
USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}
"""The value of ``model`` that calls such code."""
DROPPED = LIBRARIES | {"userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping"}
"""Properties that never reach the engine."""

RENAMED = {
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
    "pvsystem": {"kvarlimit": "kvarmax", "pctpmpp": "%pmpp"},
    "storage": {"kvarlimit": "kvarmax"},
}
"""Properties of older versions, and their present names."""
INERT = {
    "storage": ("%idlingkvar",),
    "transformer": ("bhpoints", "bhcurrent", "bhflux"),
    "autotrans": ("bhpoints", "bhcurrent", "bhflux"),
    "swtcontrol": ("ratedcurrent",),
    "fuse": ("interruptingrating",),
    "relay": ("ratedcurrent", "interruptingrating"),
    "recloser": ("ratedcurrent", "interruptingrating", "eventlog", "debugtrace"),
}
"""Properties of older or newer versions that have no part in a power flow."""
DYNAMIC = ("dynamiceq", "dynout")
"""Properties that tie an element to a ``DynamicExp``, which only a dynamic run uses."""

DATA_FILES = {"csvfile": False, "pqcsvfile": False, "sngfile": True, "dblfile": True}
"""Properties that name a file to read, and whether it is binary."""

ACTIONS = {"loadshape": "n", "tshape": "", "priceshape": "", "monitor": "", "energymeter": "ar"}
"""Classes whose ``action`` can write a file, and the initials of the actions that do not."""
