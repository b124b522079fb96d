"""photometer devices"""

from instrument.cli.console import JsonFlag, print_json


def command(as_json: JsonFlag = False) -> None:
    """List the cameras, serial ports and monitors found, and how to get what is missing.

    No camera or port is opened.
    """
    from dataclasses import asdict

    from drivers.rigfile.discovery import discover

    survey = discover()
    if as_json:
        print_json({role: asdict(findings) for role, findings in survey.items()})
        return
    for role, findings in survey.items():
        print(role.capitalize())
        for found in findings.found:
            print(f"  {found.spec}  ({found.description})")
        for missing in findings.missing:
            print(f"  missing: {missing}")
        print(f"  specs: {', '.join(findings.specs)}")
