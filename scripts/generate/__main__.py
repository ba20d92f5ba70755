from pathlib import Path

from scripts.generate import generated

for path, text in generated().items():
    (Path(__file__).parents[2] / path).write_text(text)
