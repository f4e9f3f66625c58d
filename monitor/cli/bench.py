"""Measuring the computer."""

from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor.cli.arguments import Json

CAUTION = """\
The table is for one monitor, with plain gauges whose samples come in binary, ten messages a second, and a commit each
second. It leaves half of a core, of the disk's time and of the memory free. The signal is noise, and raises no alarm.
Shorter messages, text and outputs cost more, and a small board slows down when it is hot."""


def bench(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Also try the channels of this file.", show_default=False)
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option(help="On the disk to measure; CONFIG's, or else this one. Nothing in it is touched or left."),
    ] = None,
    duration: Annotated[float, typer.Option(min=0, max=3600, help="Seconds to measure for, roughly.")] = 15,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", min=0.001, max=1e5, help="Of the sources that state none.")
    ] = None,
    tbw: Annotated[
        float | None,
        typer.Option(metavar="TB", min=0.001, max=1e6, help="The card's endurance; 1,000 times its size if left out."),
    ] = None,
    amplification: Annotated[
        float, typer.Option(metavar="FACTOR", min=1, max=1e4, help="Bytes that the card writes for each it is given.")
    ] = 10,
    as_json: Json = False,
) -> None:
    """Estimate how many channels this computer can watch, and how long its disk lasts."""
    import json
    import logging
    import math

    from monitor.bench.measure import SetUp, measure
    from monitor.errors import UsageError
    from monitor.settings.load import load

    for flag, number in ("--rate", rate), ("--tbw", tbw), ("--amplification", amplification):
        if number and math.isnan(number):
            raise UsageError("give a number", flag)
    logging.getLogger("monitor").setLevel(logging.ERROR)  # its channels' events are of no interest
    settings = load(config, secrets=False) if config else None
    if not folder:
        state = settings.monitor.state_dir if settings else Path()
        folder = next(each for each in (state, *state.parents) if each.exists())
    found = measure(folder, duration, SetUp(settings, rate, tbw and tbw * 1e12, amplification))
    print(json.dumps(found, indent=2) if as_json else "\n".join(map(printable, _lines(found))))


def _lines(found: dict[str, Any]) -> list[str]:
    resident, memory = (found[f"{kind}_megabytes"] for kind in ("resident", "memory"))
    speed = found["counter_samples_per_second"] / 1e6
    lines = [
        f"Computer  {found['machine']}",
        f"Counter   {speed:,.1f} million samples a second, in blocks of 1,024",
        f"Memory    {resident:,.0f} MB used, of {memory:,.0f} MB" if resident and memory else "Memory    not known",
        f"Disk      {found['disk'] or 'not known'}, which holds {found['folder']}",
    ]
    if (found["disk"] or "").endswith(("(tmpfs)", "(ramfs)")):
        lines.append("          That is memory, and no disk. Give --folder on the disk that will hold the store.")
    sync, longest = (found[key] * 1000 for key in ("sync_seconds", "longest_sync_seconds"))
    lines += [f"Sync      {sync:,.1f} ms, and {longest:,.1f} ms at most", "", "From decoded samples to the disk:", ""]
    lines.append("     Rate  A channel takes   A commit takes (at most)  It can watch about")
    for trial in found["trials"]:
        commit = f"{trial['commit_seconds'] * 1000:,.1f} ms ({trial['longest_commit_seconds'] * 1000:,.0f} ms)"
        cost = f"{trial['core_per_channel']:.3%} of a core"
        most = f"{trial['channels']:,} channels, limited by the {trial['limited_by']}"
        lines.append(f"{trial['rate']:>6,} Hz  {cost:<18}{commit:<26}{most}")
    return [*lines, "", *CAUTION.splitlines(), "", *_life(found["set_up"], found["card"])]


def _life(own: dict[str, Any], card: dict[str, Any]) -> list[str]:
    from monitor.bench.card import LONGEST

    def years(key: str) -> str:
        return f"over {LONGEST} years" if card[key] >= LONGEST else f"{card[key]:.1f} years"

    def gigabytes(key: str) -> str:
        return f"{card[key] / 1e9:,.1f} GB"

    lines = [
        f"With {own['tried_channels']:,} channel{'s' * (own['tried_channels'] > 1)} at up to {own['rate']:,g} Hz:",
        "",
        f"Processor about {own['core']:.1%} of a core" + ", which is too much" * (own["core"] > 0.5),
        f"Room      {years('years_of_room')}, in the {gigabytes('free_bytes')} that are free. After ten years the store"
        f" has {gigabytes('store_bytes_after_ten_years')},",
        f"          and there is room to keep {card['days_of_samples']:,.1f} days of samples.",
    ]
    if card["bytes_a_day"] is None:
        return [*lines, "Writes    not known: the system counts none for this disk"]
    return [
        *lines,
        f"Writes    {gigabytes('bytes_a_day')} a day, and backups that grow to"
        f" {gigabytes('backup_bytes_a_day_after_ten_years')} a day in ten years",
        f"Endurance {years('years_of_endurance')}, if the card takes {card['endurance_bytes'] / 1e12:,.4g} TB (--tbw)"
        f" and writes each byte {card['write_amplification']:g} times (--amplification).",
        "          Those two are not measured, so look them up, or leave a wide margin.",
    ]
