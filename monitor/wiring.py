"""Which signals a channel reads."""

from monitor.routing import Tap
from monitor.settings.watch import WatchSettings


def taps_of(name: str, settings: WatchSettings) -> list[Tap]:
    """The one for its gauges, and then that of its thermometer, if it has one."""
    unit, thermometer = settings.known_unit, settings.temperature
    first, others = (settings.signals[0], settings.signals[1:]) if settings.signals else (settings.signal, [])
    key = "signals" if settings.signals else "signal"
    tap = Tap(name, first, unit, key, [Tap(name, each, unit, key) for each in others], settings.lowpass)
    return [tap, Tap(name, thermometer.signal, key="temperature.signal")] if thermometer else [tap]
