"""The commands beside `solve`: each is a function, what it returns, and how that is shown."""
