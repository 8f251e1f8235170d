"""Running a command, and turning its errors into exit statuses."""

import os
import sys
from collections.abc import Sequence

from .._core.errors import HmacAuthError
from .._core.tracebacks import holds_secrets
from . import listing, request, serve, sign, verify
from .arguments import parse
from .terminal import say


@holds_secrets
def main(argv: Sequence[str] | None = None) -> int:
    commands = {"request": request, "sign": sign, "verify": verify, "serve": serve, "vendors": listing}
    command, arguments = parse(sys.argv[1:] if argv is None else argv, commands)
    try:
        status: int = command.run(arguments)
        sys.stdout.flush()
    except (HmacAuthError, ImportError) as error:
        say(str(error))
        return 2
    except MemoryError:
        say("there is not enough memory for this input; use a smaller one")
        return 2
    # The reader has gone, as with `| head`. Standard output is pointed at the null device, or Python would
    # report the error again when it flushes at exit.
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return status
