"""Seeded damage to a network's files."""

import random
import re
import warnings

import frames

JUNK = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 30,
    "A",
    "B",
    "*",
    "<",
    "&",
    "\0",
    "\t",
]


def mutated(text, generator):
    """The text with a few words, numbers, lines or its end changed."""
    for _ in range(generator.randint(1, 3)):
        way, lines = generator.randrange(6), text.split("\n")
        pattern = r"[-+.\w]+" if way == 0 else r"-?\d[-+.\de]*"
        if way < 3 and (words := list(re.finditer(pattern, text))):
            word = generator.choice(words)
            new = generator.choice(JUNK if way < 2 else [other[0] for other in words])
            text = text[: word.start()] + new.rjust(len(word[0]) * (way > 0)) + text[word.end() :]
        elif way < 5:
            place = generator.randrange(len(lines))
            lines[place : place + 1] = generator.sample(lines, min(len(lines), 2 * (way - 3) % 3))
            text = "\n".join(lines)
        elif generator.random() < 0.2:
            text = text[: generator.randrange(len(text) + 1)]
    return text


def fuzz(read, files, suffixes, seeds, **options):
    """How many mutants are adjusted; the others must raise the library's own error."""
    adjusted = 0
    for seed in seeds:
        generator, changed = random.Random(seed), list(files)
        which = generator.randrange(len(files))
        changed[which] = mutated(files[which], generator)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", frames.FramesWarning)
            try:
                result = frames.adjust(
                    read(*changed, suffixes=suffixes), drop_undetermined=seed % 2, **options
                )
                adjusted += bool(result.report() and result.as_json())
            except frames.FramesError as error:
                assert len(str(error).splitlines()) <= 2, seed
    return adjusted


def reader(folder):
    """``read(*contents, suffixes=, **options)``: the network of some texts, saved in ``folder``."""

    def read_files(*contents, suffixes=(".gkf",), **options):
        paths = [folder / f"net{suffix}" for suffix in suffixes]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return frames.read_network(*paths, **options)

    return read_files
