"""File locks that the system releases when their holder dies, however it dies."""

import fcntl
import functools
import logging


def try_lock(descriptor: int, shared: bool = False) -> bool:
    """Lock an open file until it is closed. False if someone else holds it."""
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        _warn_once(error.strerror)
    return True


@functools.cache
def _warn_once(cause: str | None) -> None:
    logging.getLogger(__name__).warning(
        "This file system gives no locks (%s). Take care that no other run uses the same "
        "checkpoint or sweep folder at the same time.",
        cause,
    )
