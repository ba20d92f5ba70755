"""What `forewarn inspect` prints."""

from service.cli.terminal import console, plain_table, print_table
from service.library.inspection import Inspection

_MOST_LISTED = 12


def print_inspection(found: Inspection) -> None:
    out, counts = console(), found._counts()
    out.print("\n".join(found.lines()), end="\n\n")
    rows = [(key.subject, key.sensor, text) for key, text in list(counts.items())[:_MOST_LISTED]]
    if len(counts) > _MOST_LISTED:
        rows.append((f"and {len(counts) - _MOST_LISTED:,} more", "", ""))
    if any(sensor for _, sensor, _ in rows):
        print_table(plain_table(("Subject", "Sensor", "Events"), rows))
    else:
        print_table(plain_table(("Subject", "Events"), [row[::2] for row in rows]))
    decided = [text for text in found.notes if text not in found.doubts]
    for title, texts in (("How it is read:", decided), ("To check:", found.doubts)):
        if texts:
            out.print("\n- ".join([title, *texts]), soft_wrap=True)
