from monitor.signals.rows import append as append
from monitor.signals.rows import extremes as extremes
from monitor.signals.rows import moments as moments
