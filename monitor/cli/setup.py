"""Writing a configuration, and checking it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text import printable
from monitor import words
from monitor.cli.arguments import Config
from monitor.cli.notifying import log_output_cautions
from monitor.errors import UsageError

if TYPE_CHECKING:
    from monitor.settings.load import Settings

USUAL_BYTES = 3  # of a kept reading


def init(file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("fatigue-monitor.toml")) -> None:
    """Write a commented configuration that runs as it is, on a simulated bridge."""
    from importlib import resources

    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as written:
            written.write(resources.files("monitor.settings").joinpath("starter.toml").read_bytes())
    except FileExistsError:
        raise UsageError(f"{file} already exists; name another file, or remove this one first") from None
    except OSError as error:
        raise UsageError(f"cannot write {file}: {error.strerror}; name a file in a folder that you can write") from None
    print(f"Wrote {file}. Edit it, then: fatigue-monitor run {file}")


def check(config: Config) -> None:
    """Validate a configuration, and say what it would do, or what `run` would refuse."""
    from monitor.fatigue.families import newer_edition
    from monitor.settings.cautions import log_cautions
    from monitor.settings.load import load

    _try(settings := load(config))
    log_cautions(settings)
    log_output_cautions(settings)
    print(
        printable(f"{config} is valid: monitor {settings.monitor.name}, with its state in {settings.monitor.state_dir}")
    )
    for name, channel in settings.channels.items():
        alarms = [alarm for alarm, rule in settings.alarms.items() if name in (rule.channels or [name])]
        print(
            printable(
                f"  {words.described(name, channel.description)}: "
                f"from {channel.source}, 1 {channel.known_unit or 'unit'} = {channel.mpa_per_unit:g} MPa, "
                f"gate {channel.gate:g} MPa, alarms: {', '.join(alarms) or 'none'}"
            )
        )
    print(printable(f"  outputs: {', '.join(['log', *settings.outputs])}"))
    print(f"  samples: {_kept_samples(settings)}")
    for note in filter(None, map(newer_edition, dict.fromkeys(each.curve for each in settings.channels.values()))):
        print(f"Note: {note}.")


def _try(settings: "Settings") -> None:
    import asyncio

    from monitor.cli.page import try_port
    from monitor.daemon.trial import saved_in, trial_engine, try_sources_and_outputs
    from monitor.storage.files import in_use

    engine = trial_engine(settings, saved_in(settings.monitor.state_dir))
    engine.require_unchanged(engine.channels)
    asyncio.run(try_sources_and_outputs(engine))
    if settings.web and not in_use(settings.monitor.state_dir):  # or the monitor itself may have the port
        try_port(settings.web)


def _kept_samples(settings: "Settings") -> str:
    budget, limit = settings.monitor.sample_megabytes, settings.monitor.sample_megabytes_a_day
    if not budget:
        return "none are kept"
    rates = [
        (getattr(settings.sources[channel.source], "rate", None) or 0) * len(channel.reads(name))
        for name, channel in settings.channels.items()
    ]
    text, daily = f"the newest {budget:,.6g} MB are kept", sum(rates) * 86400 * USUAL_BYTES / 1e6
    if daily > limit:
        share = f"{100 * limit / daily:.2g}% of the time"
        return f"{text}; at this rate, `sample_megabytes_a_day` = {limit:.12g} allows only about {share}"
    return f"{text}, about {words.duration(budget / daily * 86400)} at {USUAL_BYTES} bytes each" if all(rates) else text
