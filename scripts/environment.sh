# Sourced by the scripts beside it. `prepare TARGET` makes .venv, and installs the project into it.

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv
# shellcheck disable=SC2034 # for the scripts that build the C extensions in other ways
native_tests="tests/monitor/counting tests/monitor/history/test_compiled_tables.py tests/monitor/screening/test_scan.py tests/drivers/test_plain_rows.py"
native_tests="$native_tests tests/monitor/test_rows_in_c.py tests/monitor/conditioning/test_checks_in_c.py"

fail() {
    echo "$*" >&2
    exit 1
}

find_python() {
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    found=$("${PYTHON:-python3}" --version 2>/dev/null) || found=none
    fail "Python 3.11 or later is needed (found: $found). Install it, or name it: PYTHON=/path/to/python3.11 $0"
}

prepare() {
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        find_python
        "$python" -c 'import ensurepip, venv' 2>/dev/null ||
            fail "$python cannot make a virtual environment. On Debian or Ubuntu: sudo apt install python3-venv"
        "$python" -m venv --clear "$venv"
    fi
    # Install again only when something that the installation depends on has changed.
    stamp=$venv/installed-$(printf %s "$1" | tr -cd '[:lower:]')
    wanted=$(
        cd "$root" || exit
        { pwd; cat pyproject.toml; find setup.py drivers monitor \( -name setup.py -o -name '*.[ch]' \) -exec cat {} + 2>/dev/null; } | cksum
    )
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into $venv ..." >&2
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$1" >&2) ||
            fail "The installation failed. Fix what pip reports above, and run $0 again."
        echo "$wanted" >"$stamp"
    fi
}
