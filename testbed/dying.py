"""A job whose process dies at the worst moment."""

import gc
import os

from pebble.pool.channel import WorkerChannel


def die_while_answering(leaves):
    (channel,) = (one for one in gc.get_objects() if type(one) is WorkerChannel)
    if leaves == "the lock":
        channel.mutex.writer_mutex.acquire()
    else:
        os.write(channel.writer.fileno(), (10**6).to_bytes(4, "big") + b"the start of a long message")
    os._exit(1)
