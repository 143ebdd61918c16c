import os
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

from loopmark.common.linalg import one_thread
from loopmark.errors import TargetAbsent
from loopmark.targets.simulators import pico_command, unix_command

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def workers_do_not_fight_for_cores():
    with one_thread():
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts a background job with it ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def unix():
    """The command that starts real MicroPython."""
    try:
        return unix_command()
    except TargetAbsent as error:
        pytest.skip(str(error))


@pytest.fixture
def pico():
    if not os.environ.get("LOOPMARK_PICO_IMAGE"):
        pytest.skip("LOOPMARK_PICO_IMAGE does not name a Pico's UF2")
    try:
        pico_command()
    except TargetAbsent as error:
        pytest.skip(str(error))


@pytest.fixture
def emulate():
    """Starts `loopmark emulate`, and gives its port and its process."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "loopmark", "emulate", *arguments]
        processes.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        )
        return processes[-1].stdout.readline().strip(), processes[-1]

    yield start
    for process in processes:
        process.terminate()
        process.communicate()
