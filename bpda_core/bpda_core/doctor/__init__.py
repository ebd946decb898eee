"""The part of `bpda doctor` that checks the machine. It is here to run also on the Xavier's Python 3.8."""
