"""Running monitors for the page to show, and ways to read the page as a person would."""

import contextlib
import json
import urllib.parse
import urllib.request

from tests.servers import free_port
from tests.sites import Device, Site
from tests.support import until

HOSTILE = "<img src=x onerror=alert(1)> \"a\" 'b' ../c\\d #e %2F 100% &f=+?"
CURVE = 'unit = "MPa"\ncurve = "basquin:m=3,c=1e12"\nsilent_after = "1 h"'


class Served(Site):
    """A site with a page."""

    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{free_port()}/"

    def write(self, tables, web=""):
        listen = urllib.parse.urlsplit(self.url).netloc
        monitor = f"[monitor]\nname = {json.dumps('site ' + HOSTILE)}\ncommit_interval = 0.1"
        self.config.write_text(f'{monitor}\n{tables}\n[web]\nlisten = "{listen}"\n{web}\n')

    def serve(self):
        self.start(ready=None)
        until(self._answers, 60)

    def _answers(self):
        assert self.process.poll() is None, self.log()
        with contextlib.suppress(OSError):
            return self.get("healthz")

    def get(self, route, **query):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}{route}?{urllib.parse.urlencode(query)}", timeout=20) as reply:
            return json.load(reply)

    def link(self, channel):
        return f"{self.url}#{urllib.parse.urlencode({'channel': channel})}"

    def unacknowledged(self):
        return {
            (each["name"], each["channel"]) for each in self.get("api/status")["alarms"] if not each["acknowledged"]
        }


def channel(name, signal, *lines):
    return "\n".join([f"[channels.{json.dumps(name)}]", 'source = "daq"', f"signal = {signal}", CURVE, *lines, ""])


@contextlib.contextmanager
def wired(folder, tables, rows, web=""):
    """A monitor that has been sent these rows of stress on a pty, and then stands still."""
    device = Device(folder / "tty")
    with contextlib.closing(Served(folder)) as site:
        site.write(
            f'[sources.daq]\ntype = "serial"\nport = "{device.path}"\nformat = "lines"\nrate = 100\n{tables}', web
        )
        site.serve()
        until(lambda: "is open" in site.log(), 30)
        device.send(b"\n" + "".join(",".join(map(str, row)) + "\n" for row in rows).encode())
        until(lambda: any(each["samples"] >= len(rows) - 1 for each in site.saved().get("channels", {}).values()), 30)
        yield site
    device.unplug()


def headline(page, label):
    return page.locator(".headlines > div", has=page.get_by_text(label, exact=True)).locator(".value")


def figure(text):
    """The number that a figure on the page stands for."""
    digits, _, unit = text.replace(",", "").translate(str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")).partition(" ")
    units = {"": 1, "%": 1e-2, "ppm": 1e-6, "s": 1, "min": 60, "hours": 3600, "days": 86400, "years": 365.25 * 86400}
    return float(digits.replace("×10", "e")) * units[unit]


_INK = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(name).trim();
  const wanted = hex.match(/\\w\\w/g).map((part) => parseInt(part, 16));
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let at = 0; at < data.length; at += 4) {
    const opaque = wanted.length > 3 ? Math.abs(data[at + 3] - wanted[3]) < 3 : data[at + 3] > 100;
    if (opaque && [0, 1, 2].every((part) => Math.abs(data[at + part] - wanted[part]) < 12)) found.push(at / 4);
  }
  const axes = canvas.parentNode.querySelector(".u-over");
  return found.map((at) => [
    ((at % width) - axes.offsetLeft) / axes.offsetWidth,
    1 - (Math.floor(at / width) - axes.offsetTop) / axes.offsetHeight,
  ]);
}"""


def ink(page, chart, colour="data"):
    """A chart's pixels in one of the style sheet's colours, from (0, 0) at the origin to (1, 1). Waits for some."""
    return until(lambda: page.locator(f"#{chart} canvas").evaluate(_INK, f"--{colour}"), 30)


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
