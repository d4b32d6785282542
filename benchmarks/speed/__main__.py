"""Print the tables of docs/performance.md. R's columns read "absent" where it is not installed."""

import argparse
import platform

import jax

from benchmarks.speed import against_peers, depth, many, on_our_own, peers, waiting
from benchmarks.speed.measure import use_one_core

TABLES = {
    "sweeps": against_peers.sweeps,
    "effective": against_peers.effective,
    "nuts": against_peers.against_nuts,
    "first_call": waiting.first_call,
    "daily": waiting.daily,
    "growth": waiting.growth,
    "m3": many.m3,
    "several": many.several,
    "portfolio": many.portfolio,
    "batch": against_peers.batch,
    "defaults": on_our_own.defaults,
    "depth": depth.depth,
    "mixing": depth.mixing,
    "scaling": on_our_own.scaling,
    "parts": on_our_own.parts,
    "profile": on_our_own.profile,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    names = parser.parse_args().tables or list(TABLES)
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    use_one_core()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    versions = ", ".join(
        f"{name} {peers.version(name) or 'absent'}" for name in ("dsp", "shrinkTVP")
    )
    print(f"Python {platform.python_version()}, JAX {jax.__version__}; R packages: {versions}")
    for name in names:
        print(f"\n{name}: {TABLES[name].__doc__}\n")
        TABLES[name]()


main()
