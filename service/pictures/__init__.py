"""Each paper's own picture of a series, as Plotly figures with a sentence, for the console and for reports."""
