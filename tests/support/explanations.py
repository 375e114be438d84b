"""Reads the numbers out of the message of an infeasible result."""

import re

_NUMBER = r"(-?[\d,]*\.?\d+(?:e[-+]\d+)?)"


def _numbers(pattern, result):
    assert result.status == "infeasible", result.message
    found = re.search(pattern, result.message)
    assert found, result.message
    return [float(text.replace(",", "")) for text in found.groups()]


def breach(result, limit):
    """By how much the nearest point breaks the limit of this name, and the value that it has there."""
    return _numbers(rf"the {re.escape(limit)} by {_NUMBER}[^(]*\({_NUMBER}", result)


def too_little(result):
    """The change of one limit that is proved not to be enough."""
    return _numbers(rf"Changing it alone by {_NUMBER}.{{0,9}} is proved to be too little", result)[0]


def enough(result, datum):
    """The value that is said to let all limits hold, in place of the datum of this name."""
    return _numbers(rf"{_NUMBER} \w+ in place of the {re.escape(datum)}", result)[0]
