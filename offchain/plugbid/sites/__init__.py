"""A site, its tariff, and the one controller that steers it in a study, in a pilot and live. Start at control.py."""
