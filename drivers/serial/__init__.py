"""The serial source. `port` and `usb` also serve the Modbus source."""
