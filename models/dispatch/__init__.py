"""The dispatch family: one period and a schedule, behind the entries `eld` and `bbded`."""
