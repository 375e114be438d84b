"""Starts the command line."""

import gc

from sosopt.cli import main


def run() -> None:
    # Imports create about a million objects that live until exit. To save the garbage collector from
    # scanning them, it runs less often, and `freeze` exempts them from the last collection.
    gc.set_threshold(200_000)
    try:
        main(prog_name="sosopt")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
