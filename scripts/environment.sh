# Sourced from the checkout's root. Makes .venv and keeps it in step with the pinned dependencies.

find_python() {
    for candidate in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.11 or newer is needed. If it is not on PATH, set PYTHON to it." >&2
    return 1
}

# use_environment [EXTRAS]
use_environment() {
    # A virtual environment does not survive a move of the checkout.
    if [ "$(cat .venv/made-in 2>/dev/null)" != "$PWD" ] || [ ! -x .venv/bin/python ]; then
        python=$(find_python)
        "$python" -m venv --clear .venv
        echo "$PWD" >.venv/made-in
    fi
    stamp=".venv/installed-${1:-base}"
    wanted=$(cat pyproject.toml constraints.txt | cksum)
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into .venv ..." >&2
        .venv/bin/python -m pip install --quiet --disable-pip-version-check \
            --constraint constraints.txt --editable ".${1:+[$1]}" >&2
        for extra in "${1:-base}" base $(echo "${1:-}" | tr , ' '); do
            echo "$wanted" >".venv/installed-$extra"
        done
    fi
}
