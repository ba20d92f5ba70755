"""The committed files that are made from the code. `python -m scripts.generate` writes them, and a test checks them."""

import json

from scripts.generate import chart, dashboards, reference, schemas


def generated() -> dict[str, str]:
    """Contents by path."""
    documents = chart.files() | dashboards.files() | schemas.files()
    return {
        path: json.dumps(document, indent=1) + "\n" for path, document in documents.items()
    } | reference.files()
