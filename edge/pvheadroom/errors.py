"""The error that means "mend your input"."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and the remedy; commands print it and exit 2."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty when none is near."""
    from difflib import get_close_matches

    near = get_close_matches(word, list(choices), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""
