"""The process that the kill tests stop."""

import itertools
import math
import sys
import time

import jax

from pnjax.cli.main import run
from pnjax.sweep import run as sweeping
from pnjax.sweep.runners.local import LocalRunner

REPORT_AFTER_BATCHES = 2


def run_until_stopped(arguments, save_every, batches, devices, pipe):
    """Runs a command, and stalls after some batches so that it cannot finish.

    Once it is counting, it reports how many programs it had to compile and how many the cache held.
    """
    jax.config.update("jax_num_cpu_devices", devices)
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
    sweeping.SAVE_EVERY_SECONDS, sweeping.SAVING_SHARE = save_every, math.inf
    collect, collected = LocalRunner.collect, itertools.count()

    def collect_or_stall(runner):
        number = next(collected)
        if number == (batches if save_every else REPORT_AFTER_BATCHES):
            pipe.send((events.count("cache_misses"), events.count("cache_hits")))
        if number == batches:
            time.sleep(600)
        return collect(runner)

    LocalRunner.collect = collect_or_stall
    sys.exit(run(arguments))
