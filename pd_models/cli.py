"""The command line."""

import argparse
from pathlib import Path


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pd-models")
    demo_parser = parser.add_subparsers(required=True).add_parser("demo")
    demo_parser.add_argument("-o", "--output", type=Path, default=Path("pd-models-demo"))
    folder = parser.parse_args(arguments).output
    from pd_models.demo import demo

    return 0 if demo(folder) else 3
