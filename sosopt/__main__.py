"""Starts the command line."""

import gc

from sosopt.cli import main


def run() -> None:
    # Imports make a million lasting objects. Sweeping them again and again, and at exit, is wasted time.
    gc.set_threshold(200_000)
    try:
        main(prog_name="sosopt")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
