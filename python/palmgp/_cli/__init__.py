"""The `palmgp` command: runs it, and turns every way that it can end into an exit status."""

# Until `main` is running, Ctrl-C prints a traceback. So only what Python starts with comes first.
import errno
import os
import sys

# What a shell reports for a program ended by SIGINT and by SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: list[str] | None = None) -> int:
    try:
        status = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except MemoryError:
        message = "There is not enough memory. Use fewer rows, or a smaller --expert-size."
    except OSError as error:
        if _is_closed_pipe(error):
            # Python flushes stdout as it exits, and would complain of the pipe again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        # In a renaming, the second name is the user's.
        name = error.filename2 or error.filename
        message = f"{name}: {error.strerror}." if name else str(error)
    except (ImportError, RuntimeError, TypeError, ValueError) as error:
        message = str(error)
    print(f"Error: {message}", file=sys.stderr)
    return 1


def _run(arguments: list[str]) -> int:
    from .interrupts import Ended, ending_tidily, exit_at_once

    for stream in (sys.stdout, sys.stderr):
        # A console's code page cannot spell every name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    with exit_at_once():
        import warnings

        from .._base.extras import require_cli

        require_cli()
        import click

        from .commands import palmgp

    # Click's own main loop would report Ctrl-C aloud, and a closed pipe as a failure.
    try:
        with warnings.catch_warnings(), ending_tidily():
            warnings.showwarning = _show_warning
            with palmgp.make_context("palmgp", arguments or ["--help"]) as context:
                palmgp.invoke(context)
    except Ended as stop:
        return 128 + int(stop.args[0])
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    return 0


def _is_closed_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument."""
    is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return is_invalid or isinstance(error, BrokenPipeError)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
