"""Print a hardened systemd unit, or a SysV script for NI Linux RT, that runs this configuration.

The user must exist and own the state folder. Print the file again after adding a serial device or a port
below 1024, as the unit grants only what the configuration needs.
"""

import argparse

EXAMPLES = """
pvheadroom service /opt/pvheadroom/gateway.toml | sudo tee /etc/systemd/system/pvheadroom.service
pvheadroom service /opt/pvheadroom/gateway.toml --kind sysv > /etc/init.d/pvheadroom
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the gateway's TOML file")
    parser.add_argument("--kind", choices=("systemd", "sysv"), default="systemd", help="default systemd")
    parser.add_argument("--user", default="pvheadroom", help="whom it runs as (default pvheadroom)")


def run(args: argparse.Namespace) -> int:
    from pvheadroom.gateway import load_config, service_file

    print(service_file(load_config(args.config), args.kind, args.user), end="")
    return 0
