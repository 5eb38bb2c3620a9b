"""The parts of scripts/strength.py: kinds of damage, contenders, the search and the chart."""
