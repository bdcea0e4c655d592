"""Running the manual's examples as a reader would."""

import re
import subprocess
import sys


def run_pages(pages, folder, checks=""):
    """Save each titled block under its title, and run the others in order as one script."""
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    script = []
    for name, code in re.findall(r'```python(?: title="(.*?)")?\n(.*?)```', text, re.DOTALL):
        if name:
            (folder / name).write_text(code, encoding="utf-8")
        else:
            script.append(code)
    (folder / "main.py").write_text("\n".join([*script, checks]), encoding="utf-8")
    done = subprocess.run([sys.executable, "main.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
