"""The demo: every part of streamcast in one process, talking through a real broker."""

import logging
import math
import socket
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from rich.console import Console

from streamcast.config import Config
from streamcast.daemon.mqtt import Connection
from streamcast.daemon.settings import LOOPBACK, BrokerSettings
from streamcast.dashboard import Dashboard
from streamcast.player import Playable, Player
from streamcast.settings import ForecastSettings, validated

log = logging.getLogger(__name__)

BROKER_PORT, PAGE_PORT = 1883, 8080
FIRST_FORECAST_WITHIN_S = 30.0
SETTLE_S = 0.5


def run_demo(playable: Playable, config: Config, seconds: float | None, speed: float) -> bool:
    """Play until the time is up, the samples end or Ctrl-C. True if forecasts came back."""
    player, dashboard = Player(playable.device, speed), Dashboard(playable.device)
    console = Console()
    log.info("starting; the first time, compiling takes up to a minute")
    with suppress(KeyboardInterrupt):
        from streamcast.daemon.service import Daemon  # slow to import, so after the word above

        with Daemon(_daemon_config(config, playable)) as daemon:
            daemon.wait_ready()
            console.out(f"Device:    {playable.description}", highlight=False)
            console.out(f"Broker:    {daemon.broker_url}", highlight=False)
            console.out(f"Live page: {daemon.http_url}\n", highlight=False)
            broker = BrokerSettings(broker=daemon.broker_url)
            with Connection(broker, dashboard.topics, dashboard.take) as connection:
                connection.wait_ready()
                _play_and_show(playable, player, connection, dashboard, console, seconds)
    if dashboard.forecasts:
        console.out(f"\n{dashboard.forecasts:,} forecasts came back through the broker.")
    else:
        log.error("no forecast came back from %.1f s of samples", player.played_s)
    return dashboard.forecasts > 0


def _play_and_show(
    playable: Playable,
    player: Player,
    connection: Connection,
    dashboard: Dashboard,
    console: Console,
    seconds: float | None,
) -> None:
    end = time.monotonic() + (seconds or math.inf)

    def done() -> bool:
        nonlocal end
        if playing.done():
            playing.result()
            end = min(end, time.monotonic() + SETTLE_S)
        # However short the run, it lasts until there has been time for a forecast.
        return time.monotonic() >= end + (0 if dashboard.forecasts else FIRST_FORECAST_WITHIN_S)

    with ThreadPoolExecutor(1, "device") as pool:
        try:
            playing = pool.submit(deque, player.play(playable.samples, connection), 0)
            dashboard.show(console, lambda: playable.caption(player.played_s), done)
        finally:
            player.stop()


def _daemon_config(config: Config, playable: Playable) -> Config:
    """Only how to forecast carries over, so that the demo touches no real broker, port or state."""
    carried = {name: getattr(config, name) for name in (*ForecastSettings.model_fields, "channels")}
    own = {
        "rate_hz": playable.rate_hz,
        "listen": _usual_or_free(BROKER_PORT),
        "http": config.http or _usual_or_free(PAGE_PORT),
        "name": "demo",
    }
    return validated(Config, carried | own)


def _usual_or_free(port: int) -> str:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        port = 0
    return f"{LOOPBACK}:{port}"
