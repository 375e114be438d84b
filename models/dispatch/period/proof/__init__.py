"""The compiled branch and bound for one-period dispatch. docs/bounds.md gives the argument."""
