"""The local process pool. Run as a program, this module is one of its workers.

The standard library's pool cannot end a call that hangs, fails every call when one worker dies, imports the parent's
main module (which may be Prefect's) into each worker, and leaves its workers behind when the parent is killed.
"""

from __future__ import annotations

import faulthandler
import os
import pickle
import queue
import signal
import struct
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any, TypeVar

T = TypeVar("T")

# One thread each: the pool already fills the cores, and sums then come out the same on every run.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


class WorkerDiedError(Exception):
    """The process ended without an answer, as when the system runs out of memory."""


class RemoteError(Exception):
    """The call raised. The worker's traceback is attached as a note."""


class _Process:
    """One worker, started when it is first needed and again after it has died."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._child: subprocess.Popen[bytes] | None = None

    def call(self, message: bytes) -> Any:
        # -P keeps the current folder off the path: it may hold a data/ or a tasks.py of the user's own.
        child = self._child = self._child or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self._timeout)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        assert child.stdin
        assert child.stdout
        started = time.monotonic()
        try:
            send(child.stdin, message)
            succeeded, answer = pickle.loads(receive(child.stdout))
        except (EOFError, OSError):
            self.stop()
            if time.monotonic() - started >= self._timeout:
                raise TimeoutError from None
            raise WorkerDiedError(f"exit code {child.returncode}") from None
        if succeeded:
            return answer
        error = RemoteError(answer[0])
        error.add_note(answer[1])
        raise error

    def kill(self) -> None:
        if child := self._child:
            child.kill()

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()
            with suppress(OSError), child:  # closes the pipes and waits
                pass


class LocalPool(ThreadPoolExecutor):
    """Runs each call in one of `size` processes. A call that dies or outlasts `timeout` seconds fails alone."""

    def __init__(self, size: int, timeout: float) -> None:
        super().__init__(size, "loopsift-pool")
        self._processes = [_Process(timeout) for _ in range(size)]
        self._idle: queue.LifoQueue[_Process] = queue.LifoQueue()
        for process in self._processes:
            self._idle.put(process)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return super().submit(self._call, pickle.dumps((fn, args, kwargs), pickle.HIGHEST_PROTOCOL))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running calls are ended too."""
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        while cancel_futures and self._idle.qsize() < len(self._processes):
            for process in self._processes:
                process.kill()
            time.sleep(0.01)
        super().shutdown()
        for process in self._processes:
            process.stop()

    def _call(self, message: bytes) -> Any:
        process = self._idle.get()
        try:
            return process.call(message)
        finally:
            self._idle.put(process)


_LENGTH = struct.Struct("<Q")


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(_LENGTH.pack(len(message)))
    stream.write(message)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """The next message. EOFError means that the other process has ended."""
    header = stream.read(_LENGTH.size)
    if len(header) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(message := stream.read(length)) == length:
            return message
    raise EOFError


def _listen(stream: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """Ends the process as soon as its parent has gone, even in the middle of a call."""
    try:
        while True:
            calls.put(receive(stream))
    finally:
        os._exit(0)


def _answer(call: bytes) -> bytes:
    try:
        function, arguments, keywords = pickle.loads(call)
        return pickle.dumps((True, function(*arguments, **keywords)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        # As text, because not every exception survives pickling.
        return pickle.dumps((False, (f"{type(error).__name__}: {error}", traceback.format_exc())))


def main(timeout: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the parent
    # Private copies of the pipes: a stray print cannot garble an answer, and on Windows a library that looks at
    # standard input while it loads does not wait for the pending read.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, calls), daemon=True).start()
    while True:
        call = calls.get()
        # This watchdog needs no interpreter lock, so it also ends a call that hangs in compiled code.
        faulthandler.dump_traceback_later(timeout, exit=True, file=nowhere)
        answer = _answer(call)
        faulthandler.cancel_dump_traceback_later()
        send(outgoing, answer)


if __name__ == "__main__":
    main(float(sys.argv[1]))
