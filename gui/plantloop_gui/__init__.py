"""The Plantloop desktop application."""

import argparse
import multiprocessing
import sys


def main() -> None:
    multiprocessing.freeze_support()
    parser = argparse.ArgumentParser(prog="plantloop-gui", description="Open the Plantloop window.")
    parser.add_argument("file", nargs="?", help="a project, an example's name, or a data file to import")
    parser.add_argument("--self-test", action="store_true", help="draw an example, and exit with status 1 on a fault")
    options = parser.parse_args()

    # Qt aborts with a misleading message if it lacks a display or a library, so look before loading it.
    from plantloop_gui.system_libraries import why_no_window

    if reason := why_no_window():
        print(reason, file=sys.stderr)
        sys.exit(2)

    if options.self_test:
        from plantloop_gui.self_test import self_test

        sys.exit(self_test())

    from plantloop_gui.app import run

    sys.exit(run(options.file))
