"""The command line: one file a command. Each imports the library only when it runs."""

import atexit
import gc
import traceback
from typing import Any

import click

from tanred.cli import console, world
from tanred.cli.demo import demo
from tanred.cli.export import export
from tanred.cli.extend import extend
from tanred.cli.fields import fields
from tanred.cli.fit import fit
from tanred.cli.info import info
from tanred.cli.realize import realize
from tanred.cli.reduce import reduce
from tanred.cli.spectrum import spectrum
from tanred.cli.status import Status
from tanred.cli.sweep import sweep
from tanred.cli.verify import verify
from tanred.errors import ORIGIN, InputError, SolverError, Suspended


class _Commands(click.Group):
    """Turns the failures that a user can meet into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            world.check_setting()
            return super().invoke(ctx)
        except InputError as problem:
            status, message = Status.BAD_INPUT, _located(problem)
        except Suspended as problem:
            status, message = Status.SUSPENDED, str(problem)
        except (click.exceptions.Exit, click.Abort):
            raise
        except click.ClickException as problem:
            world.end_all_if_alone(problem.format_message(), problem.exit_code)
            if world.is_first():
                raise
            ctx.exit(problem.exit_code)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as problem:
            where = f"{problem.filename}: " if problem.filename else ""
            status = Status.BAD_INPUT
            message = _located(problem, f"{where}{problem.strerror or problem}")
        except SolverError as problem:
            status, message = Status.FAILED, _located(problem)
        except MemoryError as problem:
            status = Status.FAILED
            message = _located(problem, "out of memory; free some, or use a larger machine")
        except KeyboardInterrupt:
            status, message = Status.INTERRUPTED, "interrupted"
        except Exception:
            world.end_all_if_alone(traceback.format_exc(), Status.FAILED)
            if world.is_first():
                raise
            ctx.exit(Status.FAILED)
        world.end_all_if_alone(message, status)
        console.error(message)
        ctx.exit(status)


def _located(problem: BaseException, message: str = "") -> str:
    """The message, with the rank and host that were noted on the error or on its cause."""
    message = message or str(problem)
    origin: BaseException | None = problem
    while origin is not None:
        for note in getattr(origin, "__notes__", ()):
            if note.startswith(ORIGIN):
                return f"{message} ({note})"
        origin = origin.__cause__ or origin.__context__
    return message


@click.group(
    "tanred",
    cls=_Commands,
    commands=[reduce, verify, sweep, export, fields, realize, spectrum, fit, extend, info, demo],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="tanred")
def main() -> None:
    """Reduce a large sparse model E x' = A x + B u, y = C x + D u to a stated accuracy."""
    # Garbage collection, while SciPy loads and again at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
