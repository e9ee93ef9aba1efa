"""Runs a page of the manual in the current folder: `python run_page.py PAGE`.

Its Python blocks run in one session. In a tutorial, so do the `palmgp` commands between them, and a
text block must be what the block before it prints.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

_MARK = "-- the end of a block --"
_NUMBER = re.compile(r"-?\d[\d,]*\.?(\d*)")


def run(page: Path) -> None:
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    is_tutorial = page.parent.name == "tutorials"
    script = ["import subprocess, sys"]
    for language, text in blocks:
        if language == "python":
            script.append(text)
        elif language == "sh" and is_tutorial:
            for words in map(shlex.split, text.replace("\\\n", "").splitlines()):
                if words[0] == "palmgp":
                    script.append(f"subprocess.run([sys.executable, '-m', *{words}], check=True)")
        script.append(f"print({_MARK!r}, flush=True)")
    Path("page.py").write_text("\n".join(script), "utf-8")
    done = subprocess.run(
        [sys.executable, "page.py"], check=True, stdout=subprocess.PIPE, text=True
    )
    pairs = zip(blocks[1:], done.stdout.split(_MARK), strict=False) if is_tutorial else ()
    wrong = [
        f"{page.name} shows\n{shown}but the output is{printed}"
        for (language, shown), printed in pairs
        if language == "text" and not agree(shown, printed)
    ]
    if wrong:
        sys.exit("\n".join(wrong))


def agree(shown: str, printed: str) -> bool:
    """The words are the same. A number may be out by 5%, or by 3 in its last decimal place.

    Another processor rounds differently, which can tip the choice of a kernel or of a run.
    """
    if _NUMBER.sub("0", shown).split() != _NUMBER.sub("0", printed).split():
        return False
    for one, other in zip(_NUMBER.finditer(shown), _NUMBER.finditer(printed), strict=True):
        expected, found = (float(own[0].replace(",", "")) for own in (one, other))
        last_place = 10.0 ** -len(one[1]) if one[1] else 0
        if abs(found - expected) > max(0.05 * abs(expected), 3.01 * last_place):
            return False
    return True


if __name__ == "__main__":
    run(Path(sys.argv[1]))
