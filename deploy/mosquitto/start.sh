#!/bin/sh
# Give the two users their passwords from the environment, and run the broker. Users added by hand stay.
set -eu
umask 077
touch passwords
mosquitto_passwd -b passwords monitor "${MONITOR_PASSWORD:?}"
mosquitto_passwd -b passwords sensor "${SENSOR_PASSWORD:?}"
exec mosquitto -c "$(dirname "$0")/mosquitto.conf"
