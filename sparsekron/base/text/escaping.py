"""Keep a user's text as text in files that other programs interpret."""


def one_line(text: object, *, any_script: bool = False) -> str:
    """Spell text in printable ASCII, or `any_script`, with escapes for line breaks and all else."""
    return "".join(
        c if c.isprintable() and (any_script or c.isascii()) else ascii(c)[1:-1] for c in str(text)
    )


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
