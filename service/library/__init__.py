"""The work behind every door. It returns results and prints nothing.

The command line, the console and the `forewarn` package all call it.
"""
