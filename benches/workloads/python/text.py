"""Write, parse and summarise a log: formatting, regular expressions, JSON, dictionaries, sorts."""

import json
import re
import zlib
from collections import Counter

LINES = 8000
WORDS = ["spill", "reload", "merge", "assign", "patch", "board", "piece", "puzzle", "guide"]
ENTRY = re.compile(r"(\d+):(\d\d) \[([A-Z]+)\] ((?:/\w+)+) took ([\d.]+)ms")


def line(number: int) -> str:
    path = "/".join(WORDS[number * step % 1009 % len(WORDS)] for step in range(3, 5 + number % 4))
    level = WORDS[number % 7].upper()
    return f"{number // 60}:{number % 60:02} [{level}] /{path} took {number * 37 % 997 / 8:.3f}ms"


log = "\n".join(map(line, range(LINES)))
entries = [
    {"at": int(minute) * 60 + int(second), "level": level.title(), "path": path, "ms": float(took)}
    for minute, second, level, path, took in ENTRY.findall(log)
]
parsed = json.loads(json.dumps(entries))
parsed.sort(key=lambda entry: (entry["path"], -entry["ms"]))
steps = Counter(step for entry in parsed for step in entry["path"].split("/"))
squeezed = re.sub(r"[aeiou]+(\w)", lambda match: match[1].upper(), log[: len(log) // 4])
print(zlib.crc32(repr((parsed[::50], steps.most_common(), squeezed)).encode()))
