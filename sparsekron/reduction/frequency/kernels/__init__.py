"""The compiled part of the frequency solver."""
