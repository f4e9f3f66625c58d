"""What is done once, before the lives are forked. Else most kills would land among the imports, where there is nothing
to break."""

import gc
import importlib
import os
from pathlib import Path

from drivers.recordings import FILE_FORMATS, Hints, open_recording
from monitor.settings.load import load

MODULES = ["tests.campaign.run", "aiohttp", "numpy.ma", "encodings.idna"]
MODULES += [f"monitor.{name}" for name in ("cli.operate", "cli.view", "cli.page", "daemon.daemon", "daemon.systemd")]
MODULES += [f"drivers.{name}" for name in ("sources.mqtt.session", "sources.folder.source", "mqtt.client")]
MODULES += [f"drivers.recordings.{name}" for name in FILE_FORMATS]
for module in MODULES:
    importlib.import_module(module)

_config = Path(os.environ["CAMPAIGN_CONFIG"])
load(_config)  # the first reading builds the validators
open_recording(_config.parent.with_name("tape.csv"), 1, Hints())
gc.freeze()
