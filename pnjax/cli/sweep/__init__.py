"""The flags and the tables of `pnjax sweep`. Each kind of link has its own flags, in a file of its own."""
