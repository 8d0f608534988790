"""The daemon: inputs, the broker and the page, joined to the devices by one loop on one thread."""

import gc
import logging
import queue
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import lru_cache, partial
from typing import Self

from streamcast.capture import Recorder
from streamcast.config import Config
from streamcast.daemon.checks import check
from streamcast.daemon.device import Page, Surroundings
from streamcast.daemon.inbox import Inbox, Parcel
from streamcast.daemon.keeper import Keeper
from streamcast.daemon.mqtt import BrokerError, Connection
from streamcast.daemon.names import source_of
from streamcast.daemon.roster import Roster
from streamcast.daemon.serial_port import SerialPort
from streamcast.daemon.settings import split_address
from streamcast.daemon.state_folder import StateFolder
from streamcast.daemon.status import Status, with_broker
from streamcast.forecaster import warm_up
from streamcast.ingest.decoding import DEFAULT_TOPICS, MAX_PAYLOAD_BYTES
from streamcast.logs import Notices
from streamcast.messages import device_topic
from streamcast.monitoring import Overview
from streamcast.recordings import warm_start
from streamcast.web.server import WebServer

log = logging.getLogger(__name__)

MAX_TOPIC_LENGTH = 512
IDLE_WAIT_S = 0.05
WORK_SLICE_S = 0.005
"""The socket is read this often at least, so that waiting is done in the inbox, where it shows."""
REVIEW_EVERY_S = 1.0
SLOW_WARM_UP_S = 3.0
STUCK_AFTER_S = 15.0
QUIET_HINT_AFTER_S = 15.0

_DROP_NOTICES = {
    "retained": "a retained message was ignored, as it is not live; publish samples unretained",
    "oversized": f"a message over {MAX_PAYLOAD_BYTES >> 20} MiB was refused; send smaller batches",
    "overflow": "input is being dropped: it comes faster than it can be stored; add --workers",
}


def filters_of(config: Config) -> tuple[str, ...]:
    """With a serial port, MQTT is an input only on request."""
    return config.topic or (() if config.serial else tuple(DEFAULT_TOPICS))


def _warm_up_aloud(config: Config) -> None:
    excuse = "compiling the kernels, which later starts will find in the cache"
    slow = threading.Timer(SLOW_WARM_UP_S, log.info, [excuse])
    slow.start()
    try:
        warm_up(config)
    finally:
        slow.cancel()


class Daemon:
    """Use it as a context manager, which serves on a thread, or call `run`.

    A `member` is one share of a fleet. It serves only the topics that it has been given to `adopt`,
    locks devices and not the whole state folder, and leaves the status to whoever leads the fleet.
    `page` takes the frames for the live page when this daemon does not serve that itself.
    """

    def __init__(self, config: Config, *, member: bool = False, page: Page | None = None) -> None:
        check(config)
        self.config, self.member, self._page = config, member, page
        self.broker_url = ""
        self.http_url: str | None = None
        self._filters = filters_of(config)
        self._source_of = lru_cache(4096)(partial(source_of, filters=self._filters))
        self._adopted: set[str] = set()
        self._inbox, self._notices = Inbox(config.max_lag), Notices(log)
        self._status = None if member else Status(config)
        self._port = SerialPort(config.serial, config, self._put) if config.serial else None
        self._keeper: Keeper | None = None
        self._orders: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]]
        self._orders = queue.SimpleQueue()
        self._ready = self._stopping = self._heard = False
        self._drops = Counter(retained=0, long_topic=0)
        self._overview = Overview(problems=["starting"])
        self._polled_s = self._unready_s = 0.0
        self._reviewed_s: float | None = None
        self._ended: Future[None] = Future()

    def __enter__(self) -> Self:
        opened = self._open()
        threading.Thread(target=self._serve, args=[opened], name="daemon", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._connection.wake()
        self._ended.exception()

    def run(self) -> None:
        """Be the whole process: serve on the main thread until SIGINT or SIGTERM."""
        opened = self._open()
        gc.freeze()  # a full collection over numba's objects would hold up a hop
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(self, "_stopping", True))
        self._serve(opened)
        self.raise_if_failed()

    def wait_ready(self, timeout_s: float = 60.0) -> None:
        deadline = time.monotonic() + timeout_s
        while not self._ready:
            self.raise_if_failed()
            if time.monotonic() > deadline:
                raise BrokerError("; ".join(self.overview().problems))
            time.sleep(0.01)

    def raise_if_failed(self) -> None:
        """Raise whatever ended the loop, if anything has."""
        if self._ended.done():
            self._ended.result()

    def overview(self) -> Overview:
        """From any thread. It is renewed once a second."""
        if self._reviewed_s and time.monotonic() - self._reviewed_s > STUCK_AFTER_S:
            return replace(self._overview, problems=["the daemon's loop has stalled"])
        return self._overview

    def deliver(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Take a message as if from the broker. It only joins a queue."""
        if self._status:
            self._status.hear(topic, payload)
        if len(topic) > MAX_TOPIC_LENGTH:
            self._drops["long_topic"] += 1
            return
        source = self._source_of(topic)
        # A topic that has been released may still have messages on their way.
        if source is None or (self.member and topic not in self._adopted):
            return
        if retained:
            self._drops["retained"] += 1
        else:
            self._heard = True
            self._inbox.put(Parcel(source, payload, time.monotonic()))

    def adopt(self, topic: str) -> None:
        """Start serving a topic, from any thread. Its devices resume from their snapshots."""
        self._adopted.add(topic)
        self._connection.subscribe(topic)

    def release(self, topic: str) -> None:
        """Stop serving a topic. On return its devices are saved, and free for another member."""

        def let_go() -> None:
            self._connection.unsubscribe(topic)
            self._adopted.discard(topic)
            if source := self._source_of(topic):
                for parcel in self._inbox.take_all(source):
                    self._roster.handle(parcel)
                self._roster.release(source)
            self._connection.flush(1.0)

        done: Future[None] = Future()
        self._orders.put((let_go, done))
        self._connection.wake()
        wait([done, self._ended], return_when=FIRST_COMPLETED)

    def _put(self, parcel: Parcel) -> bool:
        self._heard = True
        taken = self._inbox.put(parcel)
        self._connection.wake()
        return taken

    def _open(self) -> ExitStack:
        """Whatever can fail comes before the slow warm-up, and the inputs come after it."""
        with ExitStack() as stack:
            config = self.config
            if config.state:
                folder = StateFolder(config.state, config, shared=self.member)
                if not self.member:
                    stack.enter_context(folder.claimed())
                self._keeper = stack.enter_context(closing(Keeper(folder, config.snapshot_every)))
            recorder = None
            if config.record:
                recorder = stack.enter_context(closing(Recorder(config.record)))
            warm = warm_start(config)
            if config.http:
                web = WebServer(*split_address(config.http), self.overview)
                self._page, self.http_url = stack.enter_context(web), web.url
            self._connection = Connection(
                stack.enter_context(with_broker(config)),
                () if self.member else self._filters,
                self.deliver,
                will=self._status.will if self._status else None,
                expire_s=config.max_lag,
            )
            stack.callback(self._connection.close)
            self.broker_url = self._connection.endpoint.url
            _warm_up_aloud(config)
            if self.http_url:
                log.info("live page, /healthz and /metrics at %s", self.http_url)
            publish = self._connection.publish
            around = Surroundings(config, publish, self._notices, warm, recorder, self._page)
            self._roster = Roster(around, self._keeper)
            stack.callback(self._wind_down)
            if self._port:
                stack.enter_context(self._port)
            return stack.pop_all()

    def _serve(self, opened: ExitStack) -> None:
        try:
            with opened:
                while not self._stopping:
                    self._turn()
        except Exception as error:
            self._overview = Overview(problems=[f"stopped: {error}"])
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    def _turn(self) -> None:
        self._connection.poll(0 if self._inbox else IDLE_WAIT_S)
        if self._connection.refusal:
            raise self._connection.refusal
        now_s = time.monotonic()
        if now_s - self._polled_s > self.config.max_lag:
            self._inbox.shed()  # the loop was held up, and all that time input waited in the socket
        self._polled_s = now_s
        while now_s - self._polled_s < WORK_SLICE_S and (parcel := self._inbox.take(now_s)):
            self._roster.handle(parcel)
            now_s = time.monotonic()
        while not self._orders.empty():
            order, done = self._orders.get()
            order()
            done.set_result(None)
        if self._keeper:
            self._keeper.step(now_s)
        ready = self._connection.ready and (self._port is None or self._port.is_open)
        if self._reviewed_s is None or now_s - self._reviewed_s >= REVIEW_EVERY_S:
            # Kept on a grid, so that the scores do not drift to less than one a second.
            late_s = (now_s - (self._reviewed_s or now_s)) % REVIEW_EVERY_S
            self._reviewed_s = now_s - late_s
            self._review(now_s)
        if ready != self._ready:
            self._overview = replace(self._overview, problems=self._problems())
            if ready and not self.member:
                output = f"{self.broker_url} {device_topic('+', 'forecast')}"
                log.info("ready: from %s, to %s", " and ".join(self._inputs()), output)
        if self._status:
            self._status.announce(self._connection, "ready" if ready else "waiting")
        self._ready = ready

    def _review(self, now_s: float) -> None:
        reports = self._roster.review(now_s)
        unsent = Counter(unsent=self._connection.outbox.dropped)
        drops = unsent + self._drops + self._inbox.drops + self._roster.drops
        if recorder := self._roster.around.recorder:
            drops += recorder.drops
        self._overview = Overview(reports, self._problems(), dict(drops), self._inputs())
        for cause in drops.keys() & _DROP_NOTICES:
            self._notices.once(_DROP_NOTICES[cause])
        if not self._ready:
            self._unready_s = now_s
        elif not (self._heard or self.member) and now_s - self._unready_s > QUIET_HINT_AFTER_S:
            self._notices.once(f"nothing has arrived yet. {self._quiet_hint()}", logging.INFO)

    def _problems(self) -> list[str]:
        problems = []
        if not self._connection.ready:
            problems.append(self._connection.problem or f"connecting to {self.broker_url}")
        elif self._connection.outbox.stalled:
            problems.append(f"the broker at {self.broker_url} is not taking messages")
        if self._port and not self._port.is_open:
            problems.append(self._port.problem or f"opening {self._port.url}")
        if self._keeper and self._keeper.problem:
            problems.append(self._keeper.problem)
        return problems

    def _inputs(self) -> list[str]:
        on_broker = [f"{self.broker_url} {' '.join(self._filters)}"] if self._filters else []
        return [self._port.url, *on_broker] if self._port else on_broker

    def _quiet_hint(self) -> str:
        if self._port:
            return "Check that the board is sending; an ESP held in reset needs --no-dtr --no-rts"
        if self.config.broker:
            return (
                "Check the device's topic and the broker's access rules. Mosquitto 2 refuses other "
                "machines until it has `listener 1883`, and a password_file or allow_anonymous true"
            )
        if self.config.listen:
            return "Check the app's host, port and topic, and this machine's firewall"
        return "Try `streamcast play FILE`; a phone can connect only with --listen 0.0.0.0:1883"

    def _wind_down(self) -> None:
        """Keep what still waits, save every device, and say goodbye."""
        self._ready, deadline = False, time.monotonic() + self.config.max_lag + 2
        while (now_s := time.monotonic()) < deadline and (parcel := self._inbox.take(now_s)):
            self._roster.handle(parcel)
        self._roster.close()
        if self._status:
            self._connection.flush(1.0)
            self._status.announce(self._connection, "offline")
