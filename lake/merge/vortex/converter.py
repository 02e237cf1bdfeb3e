"""Reads and writes Vortex for one merge process, and decides nothing: the rows that it writes are picked there (see
merge.ts). It also converts to and from the temporary Parquet files of convert.ts.

It reads files on a disk itself. For any other it asks the merge process for each range, and it hands that every byte
that it writes, so that credentials, permissions and retries stay there.
"""

import os
import signal
import sys

sys.path.insert(0, os.path.dirname(__file__))

from dredge_vortex.calls import Converter  # noqa: E402
from dredge_vortex.channel import Channel  # noqa: E402
from dredge_vortex.libraries import pa, vortex  # noqa: E402


def main() -> None:
    # The merge process ends us, also when the whole service is told to stop.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # Merges run side by side, one a core, unless the pool lends more.
    vortex.set_worker_threads(1)
    pa.set_memory_pool(pa.system_memory_pool())
    channel = Channel()
    try:
        channel.serve(Converter(channel).handle)
    finally:
        # Threads may still wait for answers that will never come.
        os._exit(1)


if __name__ == "__main__":
    main()
