"""The process that runs a script. It imports no NumPy, which takes longer than most feeders do."""
