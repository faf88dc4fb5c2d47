"""What a script may use up, and the files through which the child answers."""

DEPTH_LIMIT = 32
"""Scripts open at once, through Redirect and Compile."""
FILE_LIMIT = 100_000
"""Scripts read in all; one that is read twice counts twice."""
MEMORY_LIMIT = 8_000_000_000
COMMAND_SECONDS = 60
TOTAL_SECONDS = 600
STEP_LIMIT = 5_000
"""Steps of a run in time that are all solved. Of a longer run, only the last is."""
WORK_LIMIT = 2_000_000
"""The same for steps times elements."""

PROGRESS = "progress"
"""Its first line says where the child is, so that a crash or a hang has a file and a line."""
OUTCOME = "outcome"
