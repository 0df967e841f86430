"""From counts to intervals, stopping rules and penalties."""
