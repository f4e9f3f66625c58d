"""fatigue-monitor analyze"""

import gc
import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor.cli import reading
from monitor.cli.reading import flag
from monitor.cli.text import print_json
from monitor.errors import UsageError

Limits = tuple[float, float] | None


def _limit(name: str, text: str) -> Any:
    return typer.Option(name, metavar="TIME", help=text, show_default=False)


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Recordings, folders of them, or - for standard input: one record."),
    ],
    curve: Annotated[str | None, flag("SPEC", "The S-N curve, such as en1993:71 or basquin:m=3,c=1e12.")] = None,
    column: reading.Columns = None,
    unit: reading.Unit = None,
    modulus: reading.Modulus = None,
    scale: reading.Scale = None,
    gate: Annotated[float | None, flag("MPA", "Reversals smaller than this are noise. Default: 0.")] = None,
    mean_stress: Annotated[str | None, flag("SPEC", "A mean-stress model, such as goodman:rm=510 or swt.")] = None,
    prestress: Annotated[float | None, flag("MPA", "A static stress, added to every mean. Default: 0.")] = None,
    gamma_ff: Annotated[float | None, flag("FACTOR", "The partial safety factor on the load. Default: 1.")] = None,
    gamma_mf: Annotated[float | None, flag("FACTOR", "The partial safety factor on the strength. Default: 1.")] = None,
    allowable: Annotated[float | None, flag("SUM", "The Miner sum at which the life is used up. Default: 1.")] = None,
    inspection: Annotated[
        str | None, flag("SPEC", "Inspect at this probability of failure, such as 1e-3 or 1e-3,stress_cov=0.2.")
    ] = None,
    crack_law: Annotated[str | None, flag("SPEC", "Grow a crack by this law, such as bs7910:air.")] = None,
    crack_geometry: Annotated[
        str | None, flag("SPEC", "Its kind, such as edge:width=100 or surface:thickness=25,weld=25.")
    ] = None,
    crack_depth: Annotated[float | None, flag("MM", "Its depth at the start of the record.")] = None,
    crack_critical: Annotated[float | None, flag("MM", "The depth that it must not reach.")] = None,
    threshold: Annotated[float | None, flag("MPA", "The largest range of an infinite life. Default: AASHTO's.")] = None,
    rate: Annotated[float | None, flag("HZ", "Samples a second, for the life. Default: the time column's.")] = None,
    start: Annotated[str | None, _limit("--from", "Count from this date, or from so many seconds.")] = None,
    stop: Annotated[str | None, _limit("--to", "Count up to this date, or up to so many seconds.")] = None,
    order: Annotated[str | None, flag("ORDER", "given: keep dated rows in their order, and their repeats.")] = None,
    separate: Annotated[
        bool, typer.Option("--separate", help="Count each file or run on its own, and add up the damage.")
    ] = False,
    series: Annotated[
        list[str] | None, flag("COLUMN", "The column that names each row's sensor, or none; may be repeated.")
    ] = None,
    valid: reading.Valid = None,
    missing: Annotated[
        list[str] | None, flag("VALUE", 'A reading that means "no value"; may be repeated. none: not even -9999 does.')
    ] = None,
    despike: Annotated[bool, typer.Option("--despike", help="Take out single readings that leap and return.")] = False,
    spike_height: Annotated[float | None, flag("H", "Despike only from this height, in the readings' unit.")] = None,
    suspect: Annotated[str | None, flag("RULE", "exclude: take out glitches and re-zeroes. Default: count.")] = None,
    lowpass: Annotated[float | None, flag("HZ", "Filter out what is faster than this, such as noise.")] = None,
    highpass: Annotated[float | None, flag("HZ", "Filter out what is slower than this, such as drift.")] = None,
    quantize: Annotated[
        bool, typer.Option("--quantize", help="Round the stress to classes before counting. Needs --span.")
    ] = False,
    classes: Annotated[int | None, flag("N", "The number of classes. Default: 64.")] = None,
    span: Annotated[Limits, flag("LOW HIGH", "What the classes cover, in MPa.")] = None,
    config: Annotated[Path | None, flag("FILE", "Take the channels from a configuration, not from flags.")] = None,
    channel: Annotated[list[str] | None, flag("NAME", "With --config; may be repeated. Default: all.")] = None,
    equivalent_slope: Annotated[
        float | None, flag("M", "The slope of the damage-equivalent range. Default: the curve's first.")
    ] = None,
    equivalent_cycles: Annotated[float | None, flag("N", "Its number of cycles. Default: 2e6.")] = None,
    residue: Annotated[str | None, flag("RULE", "repeating: add the figures of a record that repeats.")] = None,
    count: Annotated[
        list[str] | None, flag("METHOD", "Add ASTM's level-crossing, peak or range count; may be repeated.")
    ] = None,
    count_step: Annotated[float | None, flag("MPA", "Between the levels or classes of --count. Default: 1.")] = None,
    count_reference: Annotated[float | None, flag("MPA", "The reference level of --count. Default: 0.")] = None,
    cycles: Annotated[Path | None, flag("FILE", "Write each cycle, with its sample positions, as CSV.")] = None,
    matrix: Annotated[Path | None, flag("FILE", "Write the rainflow matrix as CSV.")] = None,
    report: Annotated[Path | None, flag("FILE", "Write a report, as one HTML file that prints well.")] = None,
    jobs: Annotated[int | None, flag("N", "Count the files in N processes.")] = None,
    scheduler: Annotated[str | None, flag("URL", "Count the files on a Dask cluster.")] = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    header_line: reading.HeaderLine = None,
    date_order: reading.DateOrder = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    timezone: reading.Timezone = None,
    sheet: reading.Sheet = None,
    group: reading.Group = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Count the cycles and the fatigue damage in recorded files."""
    given = {key: value for key, value in locals().items() if value is not None and value is not False}
    reading.prepare()
    from drivers.recordings import Hints
    from monitor import analysis
    from monitor.analysis.request import Request
    from monitor.analysis.workers import captured_warnings
    from monitor.cli.progress import progress_bar
    from monitor.settings.channel import ChannelSettings
    from monitor.settings.flags import blaming
    from monitor.settings.inspection import inspection_table

    if spike_height is not None:
        if not 0 < spike_height < math.inf:
            raise UsageError("give a height above 0", "--spike-height")
        given["despike"] = spike_height
    if inspection is not None:
        with blaming("--inspection"):
            given["inspection"] = inspection_table(inspection)
    if crack := {key.removeprefix("crack_"): value for key, value in given.items() if key.startswith("crack_")}:
        given["crack"] = crack
    if missing:
        given["missing"] = reading.missing(missing)
    if start is not None or stop is not None:
        given["window"] = start, stop
    settings, hints, request = (
        {key: value for key, value in given.items() if key in model.model_fields}
        for model in (ChannelSettings, Hints, Request)
    )
    if config is None and curve is None:
        raise UsageError("missing; give an S-N curve such as en1993:71, or take the channels from --config", "--curve")
    if report:
        from monitor.report import page, recorded

        if os.path.realpath(report) in map(os.path.realpath, filter(None, [cycles, matrix])):
            raise UsageError(f"{report} is also the file of --cycles or --matrix; name another file", "--report")
        page.check(report, [*files, *filter(None, [config])], "--report")
    layout = reading.hints(**hints) if hints else None
    with progress_bar() as progress, captured_warnings() as remarks:
        result = analysis.analyze(files, settings, layout, progress, outlined=bool(report), **request)
    gc.freeze()  # the exit is quicker if it need not search these objects for garbage
    if as_json:
        print_json(result.status)
    else:
        from monitor.cli.view import print_findings

        print_findings(result.status)
    for warning in result.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if report:
        with progress_bar("Drawing") as progress:
            page.write(recorded.report_of(result, remarks, curve, config), report, progress)
        print(printable(f"Wrote the report to {report}."), file=sys.stderr)
