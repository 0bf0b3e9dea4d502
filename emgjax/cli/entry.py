"""Arguments in, one call out, and an exit status."""

import gc
import logging
import os
import sys
from collections.abc import Sequence

from emgjax._common.errors import UserError
from emgjax._common.files import local_path
from emgjax.cli import commands, live_commands
from emgjax.cli.arguments import parse
from emgjax.cli.overrides import split_overrides
from emgjax.cli.streams import any_text


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for a user's mistake, 130 when stopped."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    log = logging.getLogger("emgjax")
    log.addHandler(handler)
    # A library may later give the root logger a handler, which would print each warning again.
    propagates, log.propagate = log.propagate, log.propagate and logging.root.hasHandlers()
    # Importing and tracing make millions of objects that last, which Python would sweep many times.
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    # JAX runs callbacks on the CPU, which a list of accelerators alone would leave out.
    if (listed := os.environ.get("JAX_PLATFORMS")) and "cpu" not in listed.split(","):
        os.environ["JAX_PLATFORMS"] = f"{listed},cpu"
    command = None
    try:
        arguments, overrides = split_overrides(sys.argv[1:] if argv is None else argv)
        # Before anything makes a `Path` of a URL, which would hide it.
        for text in (*arguments, str(overrides.get("data.path"))):
            value = text.partition("=")[2] if text.startswith("--") else text
            if not value.startswith("udp://"):  # Where --send sends.
                local_path(value)
        with any_text(is_data=False):
            options = parse(arguments)
        for key in (key for key in overrides if not key.startswith(options.takes)):
            raise UserError(f"This command does not take --config.{key}.")
        command = options.command
        with any_text(is_data=command is live_commands.predict):
            command(options, overrides)
    except UserError as error:
        print(f"emgjax: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = " The same command goes on from here." * (
            command in (commands.run, commands.score)
        )
        print(f"emgjax: stopped.{resumes}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        if error.filename is None:
            raise
        print(f"emgjax: Cannot use {error.filename}: {error.strerror}.", file=sys.stderr)
        return 2
    finally:
        log.removeHandler(handler)
        log.propagate = propagates
        gc.set_threshold(*thresholds)
    return 0
