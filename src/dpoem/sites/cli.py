"""`dpoem-site keys NAME` and `dpoem-site check network.yaml --site NAME`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from dpoem import checks
from dpoem.errors import DpoemError
from dpoem.sites.check import check
from dpoem.sites.keys import fingerprint, read_certificate, write_keys
from dpoem.sites.roster import read_roster


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="dpoem-site", description="Set up a site's links.")
    commands = parser.add_subparsers(dest="command", required=True)
    making = commands.add_parser("keys", help="write NAME.key and NAME.crt into this folder")
    making.add_argument("name", help="the site's name")
    trying = commands.add_parser("check", help="try each link, and print the ports to open")
    trying.add_argument("network", type=Path, help="network.yaml")
    trying.add_argument("--site", required=True, help="this site's name")
    trying.add_argument("--key", type=Path, help="its key (default: beside its certificate)")
    trying.add_argument("--wait", type=float, default=20, help="seconds to try (default: 20)")
    args = parser.parse_args(argv)
    try:
        if args.command == "check":
            seconds = checks.positive("--wait", args.wait)
            return 0 if check(read_roster(args.network, args.site, args.key), seconds) else 1
        key, path = write_keys(args.name, Path())
        certificate = read_certificate(path)
    except (DpoemError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    print(f"Wrote {key}, which never leaves this site, and {path}, which all sites need.")
    print(f"It is valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    print(f"Its SHA-256, to confirm by another channel: {fingerprint(certificate)}")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
