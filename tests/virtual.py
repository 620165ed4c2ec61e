"""Virtual time for the event loop and the real bus workers.

One thread runs at a time. When the loop has nothing to do it lets each worker that can run do
so, and when none can, the clock jumps to the next moment at which anything is due.
"""

import asyncio
import math
import queue
import selectors
import threading
from collections import deque

from bld.hardware.clock import Clock


class VirtualClock(Clock):
    def __init__(self):
        self._now = 1000.0
        self._parked = {}
        self._back = threading.Semaphore(0)
        self._starting = 0
        self.wake_ups = 0

    def now(self):
        return self._now

    def sleep(self, seconds):
        self.park(self._now + seconds, ())

    spin = sleep

    def inbox(self):
        self._starting += 1
        return _Inbox(self)

    def park(self, until, items):
        go = threading.Semaphore(0)
        self._parked[threading.current_thread()] = (until, items, go)
        self._back.release()
        go.acquire()

    def leave(self):
        self._back.release()

    def run_workers(self):
        while self._starting:
            self._back.acquire()
            self._starting -= 1
        ran = False
        for thread in sorted(self._parked, key=lambda each: each.name):
            until, items, go = self._parked[thread]
            if items or until <= self._now:
                del self._parked[thread]
                go.release()
                assert self._back.acquire(timeout=30), f"{thread.name} is stuck"
                ran = True
        return ran

    def advance(self, timeout):
        due = min((until for until, _, _ in self._parked.values()), default=math.inf)
        due = min(due, math.inf if timeout is None else self._now + timeout)
        assert due != math.inf, "deadlock: nothing is due, ever"
        self._now = max(due, math.nextafter(self._now, math.inf))
        self.wake_ups += 1


class _Inbox:
    def __init__(self, clock):
        self._clock = clock
        self._items = deque()
        self._started = False

    def put(self, item):
        self._items.append(item)

    def empty(self):
        if not self._started:
            self._started = True
            self._clock.park(-math.inf, ())
        return not self._items

    def get(self, block=True, timeout=None):
        if not self._items:
            until = math.inf if timeout is None else self._clock.now() + timeout
            self._clock.park(until, self._items)
        if not self._items:
            raise queue.Empty
        item = self._items.popleft()
        if item is None:
            self._clock.leave()
        return item


class _Selector(selectors.DefaultSelector):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def select(self, timeout=None):
        ran = self._clock.run_workers()
        events = super().select(0)
        if not (ran or events or timeout == 0):
            self._clock.advance(timeout)
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.clock = VirtualClock()
        super().__init__(_Selector(self.clock))

    def time(self):
        return self.clock.now()

    def close(self):
        self.clock.run_workers()
        super().close()
