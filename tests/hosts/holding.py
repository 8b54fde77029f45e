"""The workers' `sitecustomize`, by which a test stops a task half-way for as long as it likes.

A task that unpickles the class NAME while /tmp/hold-NAME exists notes its process in the file
/tmp/held-NAME, and waits until the first file is gone. So a fault strikes in the step that it is
meant for, however fast or slow the machine is.
"""

import os
import sys
import time


def hold(event, arguments):
    if event == "pickle.find_class" and os.path.exists(f"/tmp/hold-{arguments[1]}"):
        with open(f"/tmp/held-{arguments[1]}", "w") as note:
            note.write(str(os.getpid()))
        while os.path.exists(f"/tmp/hold-{arguments[1]}"):
            time.sleep(0.05)


if __name__ == "sitecustomize":
    sys.addaudithook(hold)
