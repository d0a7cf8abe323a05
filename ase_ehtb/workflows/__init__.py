"""Each command's workflow, which takes its flags by their names and returns a `Report`."""
