#!/usr/bin/env bash
# Installs Open MPI, PETSc with MUMPS and SLEPc from Debian or Ubuntu, and builds their Python
# packages for $PYTHON (default: python3, so activate your environment first).
#
#   install_debian.sh [real|complex] [FOLDER]
#
# With FOLDER, petsc4py and slepc4py go there; put it on PYTHONPATH to switch to that build.
set -euo pipefail
scalar=${1:-real} target=${2:-} python=${PYTHON:-python3}
if [[ $scalar != real && $scalar != complex ]]; then
    echo "usage: $0 [real|complex] [FOLDER]" >&2
    exit 2
fi

packages=("libpetsc-$scalar-dev" "libslepc-$scalar-dev" libmumps-ptscotch-dev libopenblas-dev
    openmpi-bin gfortran)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    [[ $(id -u) == 0 ]] || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

version=$(dpkg-query -W -f '${Version}' "libpetsc-$scalar-dev" | grep -oE '[0-9]+\.[0-9]+' | head -n 1)
build=$(gcc -print-multiarch)-$scalar
export PETSC_DIR=/usr/lib/petscdir/petsc$version/$build SLEPC_DIR=/usr/lib/slepcdir/slepc$version/$build
tools=(numpy wheel setuptools cython)
if dpkg --compare-versions "$version" lt 3.20; then
    tools=(numpy wheel "setuptools<70" "cython<3")
    if ! "$python" -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then
        echo "petsc4py $version needs Python 3.11; set PYTHON to one" >&2
        exit 2
    fi
fi

# The old build tools stay out of the user's environment. The wrappers need no optimization.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$python" -m venv "$work/tools"
"$work/tools/bin/pip" install --quiet "${tools[@]}"
for package in petsc4py slepc4py; do
    # A cached wheel might belong to the other scalar type.
    CFLAGS="-O0 -g0" "$work/tools/bin/pip" wheel --quiet --no-cache-dir --no-build-isolation \
        --no-deps --wheel-dir "$work" "$package==$version.*"
    "$work/tools/bin/pip" install --quiet --no-deps "$work/$package"-*.whl
done
"$python" -m pip install --quiet mpi4py
"$python" -m pip install --quiet --no-deps --force-reinstall ${target:+--upgrade --target "$target"} "$work"/*.whl
echo "Installed petsc4py and slepc4py $version ($scalar)"
