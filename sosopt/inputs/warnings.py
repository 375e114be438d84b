"""Collects the warnings that the logger "sosopt" is given, whether or not the user lets it show them."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import PurePath
from typing import Any, NamedTuple

_LOGGER = logging.getLogger("sosopt")


class _Collector(NamedTuple):
    texts: list[str]
    is_quiet: bool


_COLLECTORS: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


@contextmanager
def collected_warnings(*, is_quiet: bool = False) -> Iterator[list[str]]:
    """Yield a list that gains the block's warnings, in this thread. With `is_quiet` they are not logged."""
    collector = _Collector([], is_quiet)
    token = _COLLECTORS.set((*_COLLECTORS.get(), collector))
    try:
        yield collector.texts
    finally:
        _COLLECTORS.reset(token)


def each_once(warnings: Iterable[str], remarks: Iterable[str] = ()) -> list[str]:
    """Return the warnings without repeats, and then the case's remarks that no warning ends with."""
    texts = list(dict.fromkeys(warnings))
    # A remark that was logged has its file's name in front.
    unlogged = (remark for remark in remarks if not any(text.endswith(remark) for text in texts))
    return [*texts, *dict.fromkeys(unlogged)]


def _collect_and_log(message: object, *arguments: Any, stacklevel: int = 1, **keywords: Any) -> None:
    """Add a warning to this thread's open collectors, and log it unless one of them is quiet."""
    collectors = _COLLECTORS.get()
    # The notice of a compilation says nothing about the answer.
    if collectors and PurePath(_LOGGER.findCaller(stacklevel=2)[0]).stem != "jit":
        for collector in collectors:
            collector.texts.append(str(message) % arguments if arguments else str(message))
    if not any(collector.is_quiet for collector in collectors):
        type(_LOGGER).warning(_LOGGER, message, *arguments, stacklevel=stacklevel + 1, **keywords)


# A handler or a filter would miss them: a silenced logger returns before it makes a record.
_LOGGER.warning = _collect_and_log  # type: ignore[method-assign, assignment]
