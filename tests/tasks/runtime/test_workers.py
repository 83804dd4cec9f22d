import math
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from tasks.runtime.workers import CALLS_PER_WORKER, Failed, Workers, local_workers


def call(workers, function, *arguments):
    ((_, result),) = workers.map(function, [("key", arguments)])
    return result


@pytest.fixture
def workers():
    with local_workers(2, timeout=60) as started:
        yield started


def test_a_call_that_raises_fails_alone(workers):
    results = dict(workers.map(math.sqrt, [(number, (number,)) for number in (4, -1, 9)]))
    assert (results[4], results[9]) == (2, 3)
    assert "ValueError" in results[-1].message


def test_a_call_that_always_kills_its_worker_fails_and_the_pool_goes_on(workers):
    assert "ended its worker process twice (exit code 3)" in call(workers, os._exit, 3).message
    assert call(workers, abs, -1) == 1


def test_a_call_that_hangs_holding_the_interpreter_lock_is_ended():
    with local_workers(1, timeout=1) as workers:
        assert "did not end within 1 s" in call(workers, re.match, "(a+)+$", "a" * 60 + "b").message
        assert call(workers, abs, -1) == 1


def test_what_a_call_prints_does_not_garble_its_answer(workers):
    assert call(workers, os.write, 1, b"noise") == 5


def test_workers_never_import_prefect(workers):
    modules = call(workers, eval, "__import__('tasks.conclude') and list(__import__('sys').modules)")
    assert "tasks.conclude" in modules
    assert not {"prefect", "great_expectations"} & set(modules)


def test_closing_the_pool_ends_running_calls():
    with local_workers(1, timeout=600) as workers:
        future = workers.executor.submit(time.sleep, 600)
        while not future.running():
            time.sleep(0.01)
    assert future.exception(timeout=0)


def test_jobs_are_drawn_only_as_workers_come_free(workers):
    numbers = iter(range(100))
    next(workers.map(abs, ((number, (number,)) for number in numbers)))
    assert next(numbers) == CALLS_PER_WORKER * 2


def test_a_hang_on_an_executor_that_cannot_end_it_is_given_up():
    release = Event()
    with ThreadPoolExecutor(1) as executor:
        result = call(Workers(executor, 1, timeout=0.1), release.wait)
        release.set()
    assert isinstance(result, Failed)
