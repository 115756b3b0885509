"""A command that a message advises, as this system's shell would pass it on."""

import shlex
import sys


def words_of(line):
    return shlex.split(line.replace("\\", "\\\\") if sys.platform == "win32" else line)
