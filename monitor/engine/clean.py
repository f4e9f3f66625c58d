"""The count without the undecided suspects."""

import base64

from drivers.arrays import Floats
from monitor.counting import Figures, Tally
from monitor.history.assessment import counter_for
from monitor.history.recount import DamageRate, Recount
from monitor.settings.channel import ChannelSettings
from monitor.signals import State


class CleanCounts(dict[int, Recount]):
    """By row, of the rows that have undecided suspects: the whole life as it would be if those were void."""

    def feed(self, row: int, samples: Floats, seconds: float, window: float | None) -> None:
        clean = self[row]
        before = clean.past.damage
        clean.past.feed(samples + clean.shift)
        clean.rate.add(clean.past.damage - before, seconds, window)

    def withdraw(self, row: int, suspects: int) -> None:
        """They have proved to be load. If other suspects remain, only a recount can tell what those come to."""
        if row in self and self[row].undecided == suspects:
            del self[row]

    def follow(self, row: int, recount: Recount, recent: Tally, seconds: float, window: float | None) -> None:
        """Take the clean count of a recount, and append the open period."""
        self.pop(row, None)
        if clean := recount.clean:
            self[row], before = clean, clean.damage
            clean.past.absorb(recent.shifted(clean.shift - recount.shift))
            clean.rate.add(clean.damage - before, seconds, window)
            clean.added.clear()

    def state(self, row: int) -> State:
        if not (clean := self.get(row)):
            return {}
        count = base64.b64encode(clean.past.tally().to_bytes()).decode()
        return {"clean": (count, clean.carried, clean.rate.damage, clean.rate.seconds, clean.shift, clean.undecided)}

    def restore(self, row: int, state: State, settings: ChannelSettings) -> None:
        if "clean" in state:
            count, carried, *rate, shift, undecided = state["clean"]
            past = counter_for(settings)
            self[row] = Recount(past, Figures(*carried), DamageRate(*rate), shift=shift, undecided=undecided)
            past.absorb(Tally.from_bytes(base64.b64decode(count)))


def saved_clean(state: State) -> Tally | None:
    """The count without the undecided suspects, in a plane's saved state."""
    clean = (state.get("suspects") or {}).get("clean")
    return Tally.from_bytes(base64.b64decode(clean[0])) if clean else None
