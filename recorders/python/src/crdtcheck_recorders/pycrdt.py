"""Monitors a replica of a pycrdt document. Its states can be compared with those of Yjs."""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, Literal

from pycrdt import Doc, Subscription, TransactionEvent

from ._digest import Digester
from ._shown import state_of

__all__ = ["Recording", "record"]

# After taking a state, wait this many times as long as it took.
_REST = 100


class Recording:
    """Logs the state of `ydoc` from now until `stop`. Make it in the thread that uses `ydoc`.

    Args:
        ydoc: The document, which may hold anything already.
        node: A name that no other running replica of the document has.
        write: Appends text to the log.
        doc: The document's name, if the logs hold several documents.
        mode: Only the monitor is offered in Python.
        reads: With `False`, only `read` logs, and an edit costs nothing.
        quiet: The seconds without a change after which the state is logged.
        interval: The seconds between the states of a document that stays busy.
        hash_keys: Hashes the keys in digests. A string is a secret that goes into every hash.
        on_error: Gets the failures that are kept from the application. The default logs the first.

    The timers run on asyncio's loop. Where none runs, only `read` and `stop` log.
    """

    def __init__(
        self,
        ydoc: Doc[Any],
        *,
        node: str,
        write: Callable[[str], object],
        doc: str | None = None,
        mode: Literal["monitor"] = "monitor",
        reads: bool = True,
        quiet: float = 2.0,
        interval: float = 60.0,
        hash_keys: bool | str = False,
        on_error: Callable[[BaseException], object] | None = None,
    ) -> None:
        if mode != "monitor":
            raise ValueError('the only `mode` in Python is "monitor"')
        if not (quiet > 0 and interval > 0):
            raise ValueError("`quiet` and `interval` must be seconds above 0")
        if not callable(write):
            raise TypeError("`write` must be a function that appends text to the log")
        self._ydoc = ydoc
        self._names = {"node": node} if doc is None else {"doc": doc, "node": node}
        self._write, self._on_error = write, on_error
        self._quiet, self._interval = quiet, interval
        self._digester = Digester(hash_keys)
        self._subscription: Subscription | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._is_owed = self._is_stopped = self._has_failed = False
        self._period = self._rests_until = 0.0
        self._reads = reads
        if reads:
            with self._quietly():
                self._changed()

    def read(self) -> None:
        """Logs the state now, or soon after if a transaction is open."""
        if self._is_stopped:
            return
        with self._quietly():
            if self._in_transaction():
                self._changed()
            else:
                self._take()

    def stop(self) -> None:
        """Logs the state if it has changed, and then nothing more."""
        if self._is_owed:
            self.read()
        self._is_stopped = True
        with self._quietly():
            self._cancel()
            self._stop_listening()

    # An observer makes pycrdt encode every update, which costs more than the edit. So this listens
    # for one change only, and listens again when the timer next fires.
    def _listen(self) -> None:
        if self._subscription is None:
            self._subscription = self._ydoc.observe(self._on_update)

    def _stop_listening(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription is not None:
            self._ydoc.unobserve(subscription)

    def _on_update(self, _event: TransactionEvent) -> None:
        with self._quietly():
            self._changed()
            if self._timer is not None:
                self._stop_listening()

    def _changed(self) -> None:
        self._is_owed = True
        if self._timer is not None and self._loop is not None and not self._loop.is_closed():
            return
        self._timer = None
        self._period = time.time() // self._interval
        try:
            self._loop = asyncio.get_running_loop()
        except RuntimeError:
            # A later change may come from inside a loop. Until then, each one is heard.
            return self._listen()
        self._wait()

    def _wait(self) -> None:
        assert self._loop is not None
        # Periods follow the wall clock, so that busy replicas tend to log the same version.
        delay = min(self._quiet, self._interval - time.time() % self._interval)
        self._timer = self._loop.call_later(delay, self._tick)

    def _tick(self) -> None:
        self._timer = None
        with self._quietly():
            if self._in_transaction():
                return self._wait()
            is_quiet = self._subscription is not None
            is_due = is_quiet or time.time() // self._interval != self._period
            if is_due and time.monotonic() >= self._rests_until:
                return self._take()
            self._listen()
            self._wait()

    def _cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = None

    def _in_transaction(self) -> bool:
        return getattr(self._ydoc, "_txn", None) is not None

    def _take(self) -> None:
        self._cancel()
        self._is_owed = False
        start = time.monotonic()
        try:
            state = state_of(self._ydoc)
        finally:
            if self._reads:
                self._listen()
        version, digest = self._digester.version(state.history), self._digester.digest(state.value)
        self._rests_until = time.monotonic() + _REST * (time.monotonic() - start)
        author = {} if state.author is None else {"edits_as": state.author}
        now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        self._log(event="state", version=version, digest=digest, **author, time=now)

    def _log(self, **event: object) -> None:
        line = json.dumps(self._names | event, ensure_ascii=False, separators=(",", ":"))
        self._write(line + "\n")

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit, asyncio.CancelledError):
            raise
        # A panic in pycrdt is no `Exception`.
        except BaseException as error:
            is_first, self._has_failed = not self._has_failed, True
            with suppress(Exception):
                if self._on_error is not None:
                    self._on_error(error)
                elif is_first:
                    logging.getLogger(__name__).warning("the recorder failed", exc_info=error)
            if is_first:
                with suppress(Exception):
                    # The message might quote the document.
                    self._log(event="note", text=f"the recorder failed ({type(error).__name__})")


record = Recording
