"""Times a peer's job in the peers' environment: python peer_stopwatch.py FILE FUNCTION

Reads the function's keywords as JSON on standard input, and prints [seconds, values].
"""

import json
import runpy
import sys
import time

if __name__ == "__main__":
    job = runpy.run_path(sys.argv[1])[sys.argv[2]](**json.load(sys.stdin))
    start = time.perf_counter()
    values = job()
    print(json.dumps([time.perf_counter() - start, values]))
