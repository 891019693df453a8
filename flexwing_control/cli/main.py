"""The ``flexwing`` command: finds the subcommand, and turns failures into one line."""

import argparse
import errno
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from flexwing_control import __version__, blas
from flexwing_control.errors import InputError
from flexwing_control.process import memory
from flexwing_control.process.output import discard_lost_output

#: Each has a module here with ``add_arguments(parser)`` and ``run(args) -> int``.
SUBCOMMANDS = {
    "sim": "fly a scenario on ROS 2, without ROS, or on the emulated hardware rig",
    "reproduce": "run the paper's case studies, and compare with what it prints",
    "campaign": "fly scenarios × learners × seeds",
    "topics": "list what a bag or a log holds",
    "analyze": "write a report on one flight, or compare several",
    "replay": "run the controller over a recorded flight",
    "learn": "learn a gain from a recorded flight",
    "preflight": "check an autopilot link before flight",
    "autopilot": "emulate an autopilot around the nonlinear glider",
}
_READERS = ("topics", "analyze", "replay", "learn")
BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    blas.use_one_thread()
    words = list(sys.argv[1:] if argv is None else argv)
    prefix = " ".join(["flexwing", *words[:1]])
    chosen = words[0] if words else ""
    try:
        if chosen in _READERS:
            memory.load_numerics(with_algebra=chosen != "topics")
        args = _parser(chosen).parse_args(words)
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        cause = str(error)
    except BrokenPipeError:
        discard_lost_output()
        return PIPE_CLOSED
    except OSError as error:
        if error.errno == errno.EIO and discard_lost_output():  # the terminal has hung up
            return PIPE_CLOSED
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        cause = memory.shortage() if error.errno == errno.ENOMEM else cause
    except ModuleNotFoundError as error:
        cause = f"needs the Python module {error.name}, which is not installed"
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if not (isinstance(error, MemoryError) or memory.is_short()):
            raise
        cause = memory.shortage()
    discard_lost_output()
    print(f"{prefix}: {' '.join(cause.splitlines())}", file=sys.stderr)
    return BAD_INPUT


def _parser(chosen: str) -> argparse.ArgumentParser:
    # No abbreviations: a flag added later would break the scripts that use them.
    parser = _Parser(
        prog="flexwing",
        description="Learning flight control for a hang glider.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, dest="subcommand", metavar="SUBCOMMAND")
    for name, summary in SUBCOMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        if name == chosen:  # the others' imports are slow, and may not be installed
            module = import_module(f"flexwing_control.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser
