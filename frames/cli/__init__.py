"""The command line: parse arguments, call one verb, hand the result on."""
