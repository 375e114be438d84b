"""Collects the faults of a case, and warns of what is not read."""

from __future__ import annotations

import collections
import contextlib
import difflib
import logging
from collections.abc import Hashable, Iterable, Iterator

from sosopt.solvers.errors import InputError

_SHOWN = 100
_SHOWN_OF_A_KIND = 10  # so that one bad column does not hide the other faults


class Faults:
    """The faults found so far, kept so that one message can list them all."""

    def __init__(self) -> None:
        self._shown: dict[str, None] = {}
        self._kinds: collections.Counter[Hashable] = collections.Counter()

    def __len__(self) -> int:
        return self._kinds.total()

    def add(self, message: str, kind: Hashable = None) -> None:
        """Record a fault. Of those with the same `kind`, only the first few are shown."""
        if message not in self._shown:
            self._kinds[kind] += 1
            if len(self._shown) < _SHOWN and (kind is None or self._kinds[kind] <= _SHOWN_OF_A_KIND):
                self._shown[message] = None

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an InputError from the block as a fault, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def raise_any(self) -> None:
        """Raise one InputError that lists the faults, if there are any."""
        if len(self) == 1:
            raise InputError(*self._shown)
        if self._shown:
            hidden = len(self) - len(self._shown)
            more = [f"and {hidden:,} more"] if hidden else []
            raise InputError("\n  ".join([f"{len(self):,} faults in the case:", *self._shown, *more]))


def warn(message: str) -> None:
    logging.getLogger("sosopt").warning("%s", message)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return the ending "; did you mean ...?" for a message, or "" if no known name is alike."""
    likely = difflib.get_close_matches(name[:60].lower(), list(known), n=1, cutoff=0.7)
    return f"; did you mean {likely[0]!r}?" if likely else ""


def warn_of_unknown(where: str, name: str, known: Iterable[str]) -> None:
    """Warn that a name is not read, and suggest the known name that is most like it."""
    warn(f"{where}: {name[:60]!r} is not read{did_you_mean(name, known)}")
