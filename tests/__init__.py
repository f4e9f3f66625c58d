"""The tests mirror the packages; servers.py and support.py are shared by all."""
