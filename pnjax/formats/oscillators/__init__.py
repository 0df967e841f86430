"""From a name, a table or a file to an oscillator."""
