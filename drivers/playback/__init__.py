"""Playing the simulator to where a real device would send, one destination a file."""
