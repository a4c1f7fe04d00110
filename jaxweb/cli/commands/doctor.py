"""`jaxweb doctor`."""

from dataclasses import asdict

import typer

from jaxweb.cli import options
from jaxweb.cli.printing import print_json, print_table


def doctor(json: options.Json = False) -> None:
    """List the devices, try each engine, and say how to get what is missing."""
    from jaxweb.scans.doctor import check_up

    report = check_up()
    if json:
        print_json(asdict(report))
    else:
        print(", ".join(f"{name} {version}" for name, version in report.versions.items()))
        print("\nDevices", *(f"  {device}" for device in report.devices), "", sep="\n")
        columns = {
            "engine": [trial.name for trial in report.engines],
            "state": [trial.state for trial in report.engines],
            "points/s": [f"{t.speed:,.0f}" if t.speed else "" for t in report.engines],
            "detail": [trial.detail for trial in report.engines],
        }
        print_table(columns, left=True)
        print(f"\n{report.method}")
        if report.fixes:
            print("\nTo get more", *(f"  {fix}" for fix in report.fixes), sep="\n")
    if any(trial.state == "failed" for trial in report.engines):
        raise typer.Exit(1)
