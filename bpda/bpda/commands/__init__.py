"""One module for each command. Heavy libraries are imported late, so that `bpda --help` is quick."""
