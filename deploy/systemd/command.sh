#!/bin/sh
# Under sudo, run as the service's user: a file that root left in the store would lock the service out.
program=/opt/fatigue-monitor/current/bin/fatigue-monitor
if [ "$(id -u)" = 0 ]; then
    export HOME=/var/lib/fatigue-monitor
    exec setpriv --reuid fatigue-monitor --regid fatigue-monitor --init-groups "$program" "$@"
fi
exec "$program" "$@"
