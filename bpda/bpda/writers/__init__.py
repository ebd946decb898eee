"""From a finished run to the files of the result folder."""
