"""Parses a user's JSON, whether it holds settings, a network or a solution."""

from __future__ import annotations

import json
from typing import Any

from sosopt.solvers.errors import InputError


def parsed_json(where: str, text: str, **hooks: Any) -> Any:
    """Return the value in JSON text. Raises InputError, which names `where`, if the text is not valid."""
    try:
        return json.loads(text, **hooks)
    except InputError:  # a hook's own, which is a ValueError too
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{where}, row {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{where}: is nested too deeply, or has a number of thousands of digits") from error
