"""Coverage-guided fuzzing with atheris: `python -m tests.fuzz.run TARGET FOLDER [SECONDS]`.

The corpus grows in FOLDER/TARGET. The run goes on past a fault, and saves the first input to
reach each, with its traceback, in FOLDER/faults. A hang or 1 GB of memory ends it.
"""

import random
import re
import struct
import sys
import traceback
import warnings
from pathlib import Path

import atheris

from tests.fuzz import seeds, targets

_LEAKY = ("forget",)  # atheris never frees a comparison's result, and these compare large arrays
_NUMBER = re.compile(rb" *-?\d*\.?\d+(?:[DE][-+]\d+)?")
_ODD_NUMBERS = b"0 -1 1 99 -9 nan inf 1e308 -1e308 1e-300 1e30 1e9 .0 9999 0001".split()
_ODD_BYTES = [
    *(struct.pack(form, value) for form in ("<d", "<f") for value in (float("nan"), 1e38, -1e9)),
    *(fill * count for fill in (b"\0", b"\xff") for count in (1, 2, 4, 8)),
    b"\x80\0\0\0",
    b"\x7f\xff\xff\xff",
]


def mutate(data, limit, seed):
    """libFuzzer's own mutations mostly break a format's columns; these keep them."""
    chance = random.Random(seed)
    if not data or chance.random() < 0.4:
        return atheris.Mutate(data, limit)
    for _ in range(chance.choice((1, 3, 10, 1 + len(data) // 1000))):
        at = chance.randrange(len(data) + 1)
        line = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
        if not data[max(0, at - 20) : at + 20].isascii():
            new = chance.choice((chance.choice(_ODD_BYTES), chance.randbytes(1)))
            start, end = at, at + len(new)
        elif chance.random() < 0.9 and (numbers := list(_NUMBER.finditer(data, *line))):
            start, end = chance.choice(numbers).span()
            digits = re.sub(rb"\d", lambda _: b"%d" % chance.choice((0, 1, 9)), data[start:end])
            new = chance.choice((digits, chance.choice(_ODD_NUMBERS).rjust(end - start)))
        else:
            start, end = line
            new = data[start:end] * chance.choice((0, 2))
        data = data[:start] + new + data[end:]
    return data[:limit]


def main(name, folder, seconds="120"):
    target, guides = targets.TARGETS[name]
    corpus, faults = Path(folder, name), Path(folder, "faults")
    if not corpus.exists():
        corpus.mkdir(parents=True)
        for number, seed in enumerate(getattr(seeds, name)()):
            (corpus / f"seed-{number}").write_bytes(seed)
    faults.mkdir(exist_ok=True)
    seen = set()
    for seed in corpus.glob("seed-*"):
        target(seed.read_bytes())  # loads the modules that it needs
    _instrument(tuple(guides.split()))
    warnings.simplefilter("error", RuntimeWarning)  # numpy's would reach the user's terminal

    def attempt(data):
        try:
            target(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if frame.filename.startswith(str(Path.cwd()))][-1]
            fault = f"{name}-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if fault not in seen:
                seen.add(fault)
                print(f"FAULT {fault}: {error}", file=sys.stderr)
                (faults / fault).write_bytes(data)
                (faults / f"{fault}.txt").write_text(traceback.format_exc())

    options = f"-max_total_time={seconds} -timeout=60 -rss_limit_mb=1024 -print_final_stats=1"
    arguments = [name, str(corpus), f"-artifact_prefix={faults}/{name}-", *options.split()]
    atheris.Setup(arguments, attempt, custom_mutator=mutate)
    atheris.Fuzz()


def _instrument(prefixes):
    for name, module in list(sys.modules.items()):
        if name.startswith(prefixes):
            classes = [each for each in vars(module).values() if isinstance(each, type)]
            for owner in (module, *classes):
                for member in list(vars(owner).values()):
                    code = getattr(member, "__code__", None)
                    if code and code.co_filename == module.__file__ and code.co_name not in _LEAKY:
                        atheris.instrument_func(member)


if __name__ == "__main__":
    main(*sys.argv[1:])
