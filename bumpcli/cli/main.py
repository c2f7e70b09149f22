"""`bump`: take the verb off the arguments, and turn failures into one message and an exit status."""

import errno
import gc
import importlib
import io
import os
import sys
import warnings
from importlib.metadata import version

from bumpcli.errors import InputError, RunError, unknown, warn, wrapped
from bumpcli.groups import GROUPS, options

YOUNG_OBJECTS = 100_000  # new objects between collections; Python's default is 700
VERBS = {
    "train": ("[-m] [KEY=VALUE ...]", "solve a problem; -m sweeps"),
    "eval": ("RUN --points IN.csv --out OUT.csv", "evaluate at points or on a --grid"),
    "resume": ("RUN [trainer.KEY=VALUE ...]", "continue or extend a run"),
    "distill": ("RUN --bumps N --out FOLDER", "fit a few readable bumps to a run"),
    "report": ("FOLDER", "compare runs, or draw one again"),
    "reproduce": ("table1|table3|table4|all|...", "the paper's tables"),
    "check": ("PROBLEM.yaml", "show how a problem file is read"),
}
SETTINGS = """\
Common settings
  seed=0  device=auto|cpu|cuda  model.grid=[15,15]  problem.constants.NAME=VALUE
  points.interior=N  points.boundary=N (per side)
  trainer.steps=N  trainer.max_seconds=S  trainer.tolerance=E  trainer.checkpoint_seconds=S
  hydra.run.dir=FOLDER  overwrite=true  init=RUN
  --config-dir FOLDER, for options of your own; a run that uses them opens with --trust-code

`bump train --cfg job` prints every setting. For example:
  bump train problem=rod.yaml
  bump train -m model=bump,mlp,spinn problem=poisson,heat seed=0,1,2"""


def usage() -> str:
    verbs = [f"  bump {f'{verb} {arguments}':<40}{what}" for verb, (arguments, what) in VERBS.items()]
    groups = [f"  {group:<12}{' '.join(options(group))}" for group in GROUPS]
    groups[0] += ", or a file's path"
    lines = [
        "bump solves differential equations with BumpNet.",
        "",
        *verbs,
        "",
        "Groups, as GROUP=OPTION",
        *groups,
    ]
    return "\n".join([*lines, "", SETTINGS])


def share_cores() -> None:
    """Numba and two copies of OpenBLAS take turns. Idle threads must not spin on the others' cores."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    os.environ.setdefault("GOMP_SPINCOUNT", "100000")


def program() -> int:
    """The installed command. Importing SymPy and Matplotlib makes a million lasting objects, and the
    garbage collector would spend a fifth of a short run on walking over them, and again on exit."""
    gc.set_threshold(YOUNG_OBJECTS)
    status = main()
    gc.freeze()
    return status


def show_warnings_plainly() -> None:
    warnings.showwarning = lambda message, *_, **__: warn(message)
    warnings.simplefilter("ignore", RuntimeWarning)  # overflow in a trial step is handled where it matters


def main(arguments: list[str] | None = None) -> int:
    verb, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if verb in ("-h", "--help", "help") or (verb == "train" and {"-h", "--help"} & set(rest)):
        print(usage())
        return 0
    if verb == "--version":
        print(f"bump {version('bumpcli')}")
        return 0
    share_cores()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow locale must not cost a result
    try:
        if verb not in VERBS:
            raise unknown("command", verb, VERBS)
        module = importlib.import_module(f"bumpcli.cli.{verb}")
        with warnings.catch_warnings():
            show_warnings_plainly()
            return int(module.main(rest))
    except (InputError, RunError) as error:
        print(wrapped(f"error: {error}"), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:  # as when Hydra makes the run's folder
        if not error.filename and error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(
            wrapped(f"error: could not use {error.filename or 'the disk'}: {error.strerror}."),
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt as interruption:
        print(f"Interrupted. {interruption}", file=sys.stderr)
        return 130
