"""Answer one request of `pvheadroom fleet` on stdin: status, pull, install or rollback.

Make it the forced command of the key for daily use, and that key can do nothing else on the gateway.
"""

import argparse
import sys

EXAMPLES = """
restrict,command="/opt/pvheadroom/venv/bin/pvheadroom remote /opt/pvheadroom/gateway.toml" ssh-ed25519 AAAA...
echo '{"protocol": 1, "action": "status"}' | pvheadroom remote gateway.toml
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the gateway's TOML file")


def run(args: argparse.Namespace) -> int:
    from pvheadroom.gateway.remote import answer

    return 0 if answer(args.config, sys.stdin.buffer, sys.stdout) else 2
