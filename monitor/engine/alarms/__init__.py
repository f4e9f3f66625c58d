"""One `alarm` is a rule on one channel. `evaluation` holds a group's figures against them, and the `registry` has
all the alarms of a monitor. `connections` raises those about its sources and outputs, with the help of `lag`."""
