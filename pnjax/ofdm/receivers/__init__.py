"""From samples to bits: the front end, the corrections of phase noise, and the turbo loop."""
