# Sourced by tools/demo and tools/test: `environment EXTRAS` makes .venv if need be, installs into it and activates it.
# Set PYTHON to choose the interpreter.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

environment() {
    local python=${PYTHON:-python3} stamp=.venv/installed$1
    if [ ! -x .venv/bin/pip ]; then
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10) and "Set PYTHON to a Python 3.10 or later.")'
        "$python" -m venv .venv
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into .venv ..."
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$1"
        .venv/bin/python -m compileall -q qe_paoflow # as pip does, unless the install is editable
        cp pyproject.toml "$stamp"
    fi
    export PATH="$PWD/.venv/bin:$PATH"
}
