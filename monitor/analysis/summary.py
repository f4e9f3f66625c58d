"""A counted channel as figures and warnings."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from monitor import words
from monitor.analysis.partial import Total
from monitor.analysis.suspects import Suspect
from monitor.conditioning.faults import faults_of, meaning
from monitor.engine.group import SUSPECT_SHARE
from monitor.errors import UsageError
from monitor.words import finite

RESIDUE_MATTERS = 0.1  # difference between damage and damage_astm, as a share of the smaller
NAMED = 3  # suspects, in a warning
LIKE_SUSPECTS = "saturated", "undersampled", "step"  # faults that glitches and re-zeroes bring about
CODES = " (a logger's code such as -9999 counts as missing, unless you give {})"


def critical(totals: Sequence[Total]) -> list[Total]:
    """One for each channel: its plane with the most damage."""
    return [_worst(list(planes)) for _, planes in groupby(totals, lambda total: total.job.channel)]


def _worst(planes: Sequence[Total]) -> Total:
    worst = max(planes, key=lambda total: total.damage)
    worst.widest = max(planes, key=lambda total: total.largest_range)
    if worst.clean:  # without the suspects, another plane may be the worst
        worst.compare_with(max((each.clean or each for each in planes), key=lambda total: total.damage))
    return worst


def by_angle(totals: Sequence[Total]) -> dict[str, dict[str, float | None]]:
    """The damage on each plane, of the channels that have planes."""
    found: dict[str, dict[str, float | None]] = {}
    for total in totals:
        if total.job.angle is not None:
            found.setdefault(total.job.channel, {})[str(total.job.angle)] = finite(total.damage)
    return found


def figures(total: Total, reference_cycles: float, repeats: bool) -> dict[str, Any]:
    slope, other = total.job.equivalent_slope, total.other_rules

    def equivalent(powers: float) -> float | None:
        return finite(math.pow(powers / reference_cycles, 1 / slope))

    found = total.figures() | {
        "equivalent_range": equivalent(total.powers.damage),
        "equivalent_range_astm": equivalent(other.powers_astm),
        "equivalent_slope": slope,
        "equivalent_cycles": reference_cycles,
        "suspects": {
            "count": total.suspects.count,
            "excluded": total.job.settings.suspect == "exclude",
            "largest": [each._asdict() for each in total.suspects.largest],
        },
    }
    if total.job.angle is not None:
        found["angle"] = total.job.angle
    if repeats:
        found |= {
            "cycles_repeating": other.cycles_repeating,
            "damage_repeating": finite(other.damage_repeating + total.job.initial_damage),
            "equivalent_range_repeating": equivalent(other.powers_repeating),
        }
    return found


def warnings(total: Total, configured: bool, windowed: bool = False, *, brief: bool = False) -> Iterator[str]:
    """Raises where nothing was counted, since no damage would then read as good news.

    `brief` is for a count of one pass, whose figures without the suspects may not be final.
    """
    found = total.figures()
    noun, limits = ("channel", "`valid`") if configured else ("column", "--valid")
    subject, accepted, rejected = f"{noun} {total.job.channel!r}", found["samples"], found["rejected"]
    low, high = total.job.settings.valid_readings
    cause = f"missing or outside {low:g} to {high:g}; check the unit, or give other limits with {limits}"
    if total.job.settings.missing is not None:
        cause += CODES.format("`missing = false`" if configured else "--missing none")
    if windowed and not (accepted or rejected):
        raise UsageError(f"{subject} has no readings between --from and --to; check them, and --timezone")
    if not accepted:
        problem = f"all its {rejected} readings are {cause}" if rejected else "the file has no rows of readings"
        raise UsageError(f"nothing to count in {subject}: {problem}; or choose other {noun}s with --{noun}")
    if rejected:
        yield f"{subject}: {rejected} of {accepted + rejected} readings were rejected as {cause}"
    if total.job.settings.inspection and (caution := total.job.settings.inspection.caution):
        yield f"{subject}: {caution}"
    if found["spikes"]:
        yield f"{subject}: {found['spikes']} of {accepted} readings were spikes, and were taken out"
    if found["overloads"]:
        yield (
            f"{subject}: static overload: {found['overloads']} peak(s) or valley(s) reached the limit of"
            f" {total.job.settings.mean_stress}; a fatigue life means little here, so check the readings and the part"
        )
    if found["gaps"]:
        yield f"{subject}: the times show {found['gaps']} gap(s); cycles within them are not in the damage"
    excluded = bool(total.suspects.count) and total.job.settings.suspect == "exclude"
    matter = _suspects_matter(total)
    if matter and brief:
        yield f"{subject}: {total.suspects.count:,} suspect(s) are in every figure, and may not be load; see `analyze`"
    elif matter or excluded:
        yield f"{subject}: {_about_suspects(total, found, configured)}"
    for fault in sorted(set(faults_of(total.faults)) - {"rejected", "suspect"}):
        effect = f"the damage may be too {'high' if fault == 'step' else 'low'}"
        if fault == "inconsistent":
            effect = "the damage may be wrong at every angle"
        if fault in LIKE_SUSPECTS and (matter or excluded):
            effect = "the suspects may be the cause"
        yield f"{subject} is {fault}: {meaning(fault, total.signs)}; {effect}"
    if matter:  # they would explain what follows, and its advice would mislead
        return
    if slow := words.slow_damage(found["slow_share"]):
        yield f"{subject}: {slow}" + ("" if configured else " (--highpass)")
    damage, astm = total.counter.damage, total.other_rules.damage_astm
    if abs(damage - astm) > RESIDUE_MATTERS * min(damage, astm):
        yield (
            f"{subject}: damage ({damage:.4g}) and damage_astm ({astm:.4g}) differ by more than a tenth, because"
            " ranges that never closed dominate; use the larger, or analyze a longer record"
        )


def _suspects_matter(total: Total) -> bool:
    """Also where health is still ok, since a short record uses little of the life.

    A step down shows only by ASTM, and may lower the damage of the cycles after it.
    """
    if not (clean := total.clean):
        return False
    pairs = (clean.counter.damage, total.counter.damage), (clean.other_rules.damage_astm, total.other_rules.damage_astm)
    return "suspect" in faults_of(total.faults) or any(_differ(*pair) for pair in pairs)


def _differ(one: float, other: float) -> bool:
    return min(one, other) < (1 - SUSPECT_SHARE) * max(one, other)


def _about_suspects(total: Total, found: dict[str, Any], configured: bool) -> str:
    count, largest = total.suspects.count, "; ".join(map(_in_words, total.suspects.largest[:NAMED]))
    listed = f"({'the largest: ' * (count > NAMED)}{largest})"
    if not (clean := total.clean):
        return f"{count:,} suspect(s) were taken out {listed}"
    without = f"the damage would be {clean.damage:.4g} and not {total.damage:.4g}"
    if not _differ(clean.damage, total.damage):
        without += f", by ASTM {clean.other_rules.damage_astm:.4g} and not {total.other_rules.damage_astm:.4g}"
    if found["life_seconds"] is not None:
        life = clean.figures()["life_seconds"]
        without += f", and the life {'unlimited' if life is None else words.duration(life)}"
        without += f" and not {words.duration(found['life_seconds'])}"
    advice = 'set suspect = "exclude"' if configured else "give --suspect exclude"
    return f"{count:,} suspect(s) may not be load {listed}; without them {without}; if they are not load, {advice}"


def _in_words(suspect: Suspect) -> str:
    kind = "impossible stress" if suspect.kind == "impossible" else suspect.kind
    places = [f"row {suspect.row:,}"] if suspect.row else []
    if (time := suspect.time) is not None:
        places.append(words.time_in_record(time))
    file = {None: "", "-": " in standard input"}.get(suspect.file, f" in {suspect.file}")
    return f"{kind} of {suspect.stress_range:.4g} MPa{file}" + "".join(f", {place}" for place in places)
