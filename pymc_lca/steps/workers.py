"""The processes in which ``pm.sample`` runs chains."""

import functools
import multiprocessing
import os
import threading
from multiprocessing.process import BaseProcess

_SECONDS_BETWEEN_LOOKS = 0.5


def is_worker(process: BaseProcess) -> bool:
    return process.name.startswith("worker_chain_")


def end_with_parent() -> None:
    """In a worker, see to it that the process ends if its parent is killed.

    Forked workers hold each other's pipes open, so they would wait for ever with all their memory.
    """
    if is_worker(multiprocessing.current_process()):
        _start_watching(os.getpid())


@functools.cache
def _start_watching(_process_id: int) -> None:
    parent, first_id = multiprocessing.parent_process(), os.getppid()

    def watch() -> None:
        while parent and parent.is_alive() and os.getppid() == first_id:
            parent.join(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    threading.Thread(target=watch, name="lca parent watch", daemon=True).start()
