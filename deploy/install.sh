#!/bin/sh
# Install or upgrade the monitor as a systemd service, from this checkout. See docs/how-to/raspberry-pi.md.
# The state and an existing configuration are never touched, and the old release stays until the new one works.
set -eu
umask 022

usage="usage: sudo $0 [--extras LIST] [--root FOLDER]
  --extras  the optional parts: those of the last installation, or else influxdb,modbus,notify
  --root    install under FOLDER, and change nothing outside it"
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=/usr/bin/python3 # the service cannot see one in a home folder
root='' extras=''

fail() {
    echo "error: $*" >&2
    exit 1
}

while [ $# -gt 0 ]; do
    case $1:${2:+given} in
    --extras:given) extras=$2 ;;
    --root:given) root=$(realpath -m "$2") ;;
    -h:* | --help:*) echo "$usage" && exit ;;
    *) echo "$usage" >&2 && exit 2 ;;
    esac
    shift 2
done
root=${root%/}
case $root in *[!A-Za-z0-9/._-]*) fail "--root may hold only letters, digits and / . _ -" ;; esac
[ "$(id -u)" = 0 ] || fail "this needs root: sudo $0"
command -v systemd-sysusers >/dev/null || fail "this needs systemd; without it, see docs/how-to/containers.md"

home=$root/opt/fatigue-monitor
config=$root/etc/fatigue-monitor/monitor.toml
unit=$root/etc/systemd/system/fatigue-monitor.service

is_32_bit() { [ "$(getconf LONG_BIT)" = 32 ]; }
has_systemd() { [ -d "$root/run/systemd/system" ]; }

install_packages() {
    wanted="python3 python3-venv python3-dev gcc libc6-dev" missing=
    if is_32_bit; then wanted="$wanted python3-numpy"; fi # PyPI has no wheel of it, and a build takes hours
    for package in $wanted; do
        dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if [ -n "$root" ] || ! command -v apt-get >/dev/null; then
        echo "warning: these Debian packages, or their equivalents, may be missing:$missing" >&2
        return
    fi
    apt-get update -qq
    # shellcheck disable=SC2086 # a list of packages
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing
}

build() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed, as in Raspberry Pi OS or Debian 12"
    echo "Building $1 with the extras $extras ..."
    if is_32_bit; then "$python" -m venv --system-site-packages "$1"; else "$python" -m venv "$1"; fi
    echo "$extras" >"$1/extras"
    # From a copy, so that root leaves no files in the checkout.
    mkdir "$1/source"
    (cd "$checkout" && tar -c --exclude '*.so' --exclude __pycache__ \
        pyproject.toml setup.py MANIFEST.in README.md LICENSE drivers monitor) | tar -x -C "$1/source"
    "$1/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir --prefer-binary "$1/source[$extras]" ||
        fail "pip failed; fix what it reports above, and run this again"
    rm -r "$1/source"
    "$1/bin/python" -I -c 'import monitor.counting._kernel, monitor.daemon.daemon' ||
        fail "the new release does not load; if its kernel is missing, install a C compiler and Python's headers"
}

# Without its secrets, which may be in the service's environment alone.
check_config() {
    "$1/bin/python" -I - "$config" <<'END' || fail "the new release refuses the configuration; fix it, and run this again"
import pathlib, sys
from monitor.errors import UsageError
from monitor.settings.load import load

try:
    load(pathlib.Path(sys.argv[1]), secrets=False)
except UsageError as error:
    sys.exit(str(error))
END
}

# place NAME TARGET MODE [GROUP]: installs a file atomically, even across a power cut.
place() {
    mkdir -p "$(dirname "$2")"
    sed -E -e "s#/(opt|etc|var/lib)/fatigue-monitor#$root&#g" -e "s/@NAME@/$(uname -n | tr -cd 'A-Za-z0-9._-')/" \
        "$checkout/deploy/systemd/$1" >"$2.new"
    chown "0:${4:-0}" "$2.new"
    chmod "$3" "$2.new"
    sync "$2.new"
    mv "$2.new" "$2"
}

point() {
    ln -sfn "$2" "$home/$1.new"
    mv -T "$home/$1.new" "$home/$1"
}

remove_unused_releases() {
    for folder in "$home"/releases/*; do
        [ "$folder" = "$(readlink "$home/current")" ] || [ "$folder" = "$(readlink "$home/previous")" ] || rm -rf "$folder"
    done
}

mkdir -p "$home/releases"
exec 9<"$home"
flock --nonblock 9 || fail "another installation is under way"
trap remove_unused_releases EXIT
trap 'exit 1' HUP INT TERM

old=$(readlink "$home/current") || old=
[ -n "$extras" ] || extras=$(cat "$home/current/extras" 2>/dev/null) || extras=influxdb,modbus,notify
install_packages
release=$(mktemp -d "$home/releases/$(date -u +%Y%m%d)-XXXX")
chmod 755 "$release"
build "$release"
if [ -e "$config" ]; then check_config "$release"; fi

running=
# One that is still starting, or between two tries, counts as running.
if has_systemd && systemctl is-active fatigue-monitor | grep -q '^activ'; then
    running=yes
    case $(systemctl show --property StatusText fatigue-monitor) in *"in memory only"*)
        fail "the monitor cannot write its count to disk, and a restart would lose it; free space or repair the disk first" ;;
    esac
fi

place sysusers.conf "$root/etc/sysusers.d/fatigue-monitor.conf" 644
systemd-sysusers --root "$root/" "$root/etc/sysusers.d/fatigue-monitor.conf"
if [ ! -e "$config" ]; then
    group=$(awk -F: '$1 == "fatigue-monitor" { print $3 }' "$root/etc/group")
    install -d -m 2750 -g "$group" "$(dirname "$config")" # secrets put here take the group, and so can be read
    place monitor.toml "$config" 640 "$group"
fi
if [ -e "$unit" ] && [ -n "$old" ]; then cp "$unit" "$old/unit"; fi
place fatigue-monitor.service "$unit" 644
place command.sh "$root/usr/local/bin/fatigue-monitor" 755

sync --file-system "$release"
if [ -n "$old" ]; then point previous "$old"; else systemctl --quiet --root "$root/" enable fatigue-monitor; fi
point current "$release"

if has_systemd; then
    systemctl daemon-reload
    if [ -z "$old" ]; then
        systemctl start fatigue-monitor || fail "it is installed, but did not start; see: journalctl -u fatigue-monitor"
    elif [ -n "$running" ] && ! systemctl restart fatigue-monitor; then
        point current "$old"
        point previous "$release" # kept: it may be the only one that reads a store which it has migrated
        cp "$old/unit" "$unit"
        systemctl daemon-reload
        systemctl restart fatigue-monitor || fail "neither release starts; see: journalctl -u fatigue-monitor"
        fail "the new release did not start, so the old one runs again; see: journalctl -u fatigue-monitor"
    fi
fi
echo "Installed $("$release/bin/fatigue-monitor" --version). Its configuration is $config."
if [ -n "$old" ] && [ -z "$running" ]; then echo "The service was not running. Start it: sudo systemctl start fatigue-monitor"; fi
