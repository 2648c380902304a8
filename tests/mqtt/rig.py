"""What the bridge's tests share: a listener, a meddling relay and a bare station."""

import asyncio
import contextlib
import json
import queue
import select
import socket
import subprocess
import threading
import time

from paho.mqtt import client as paho

from controller.mqtt.bridge import run_bridge
from controller.mqtt.connection import broker_from
from controller.station.service.bell import Bell
from controller.store.outbox import Outbox
from controller.store.runs import Store
from hal.sim.clock import VirtualLoop
from tests.broker import need

PATIENCE_S = 60
NARROW_PLAN = {
    "name": "t",
    "method": "radiated",
    "limit": "ks-x-3141-b",
    "start": "100 MHz",
    "stop": "300 MHz",
}


def publish(broker, topic, message, *options):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    command = [need("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
    subprocess.run([*command, "-t", topic, "-s", *options], input=payload, check=True)


class Listener:
    """Plain paho, with a session that outlasts a clean restart of the broker."""

    def __init__(self, broker, topic="#", login=None):
        self.messages = []
        subscribed = threading.Event()
        name = f"listener-{time.monotonic_ns()}"
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.reconnect_delay_set(0.05, 0.05)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        self._client = client
        assert subscribed.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        self._client._reset_sockets()

    def raw(self, *leaves):
        return [m.payload for m in list(self.messages) if m.topic.rpartition("/")[2] in leaves]

    def json(self, *leaves):
        return [json.loads(payload) for payload in self.raw(*leaves)]

    def seqs(self):
        return [record["seq"] for record in self.json("event", "trace", "result")]

    def replies(self, command_id):
        return [reply for reply in self.json("reply") if reply["id"] == command_id]


class Relay:
    """Stands before a broker. `up` and `down` may change each packet; None cuts the connection."""

    def __init__(self, broker, up=bytes, down=bytes):
        self._broker, self._up, self._down = broker, up, down
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.connections, self.open = 0, True
        self._ending = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ending = True
        self._thread.join()
        self._server.close()

    def _serve(self):
        while not self._ending:
            if select.select([self._server], [], [], 0.02)[0]:
                with self._server.accept()[0] as near, contextlib.suppress(OSError):
                    self.connections += 1
                    with socket.create_connection(("127.0.0.1", self._broker.port)) as far:
                        self._pass({near: (far, self._up), far: (near, self._down)})

    def _pass(self, ways):
        while self.open and not self._ending:
            for source in select.select(list(ways), [], [], 0.02)[0]:
                target, change = ways[source]
                if (packet := change(_packet(source))) is None:
                    return
                target.sendall(packet)


def _packet(source):
    head = source.recv(2, socket.MSG_WAITALL)
    if len(head) < 2:
        raise ConnectionError
    while head[-1] & 0x80:
        head += source.recv(1)
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:]))
    return head + (source.recv(size, socket.MSG_WAITALL) if size else b"")


class BareStation:
    """A real store, outbox and bell. A "slow" command takes for ever, and the others nothing."""

    name, broker = "lab", "none"

    def __init__(self, folder):
        self.store = Store(folder)
        self.outbox = Outbox(self.store, self.name)
        self.bell = Bell()
        self.heard, self.progress = [], 0

    def state(self):
        return {"activity": "idle", "progress": self.progress}

    def live(self):
        return None

    async def obey(self, payload, *, local):
        assert not local
        self.heard.append(command := json.loads(payload))
        if command["action"] == "slow":
            await asyncio.Event().wait()
        return {"id": command["id"], "ok": True}

    def call(self, function, *args):
        return self.store._thread.submit(function, *args).result()

    def add(self, *texts):
        def write():
            with self.store.writing():
                for text in texts:
                    self.outbox.add_event("note", text)

        self.call(write)

    def counts(self):
        """How many records are pending, and how many are set aside."""
        summary = self.call(self.outbox.summary)
        return summary["depth"], summary["refused"]

    @contextlib.contextmanager
    def bridged(self, broker, *, home_assistant=False):
        """On a loop as fast as the demo's, which would trip any timeout not in real time."""
        broker = broker_from(broker) if isinstance(broker, str) else broker
        stops = queue.Queue()

        async def serve():
            task = asyncio.create_task(run_bridge(self, broker, home_assistant=home_assistant))
            stops.put(lambda: task.get_loop().call_soon_threadsafe(task.cancel))
            with contextlib.suppress(asyncio.CancelledError):
                await task

        def run():
            with asyncio.Runner(loop_factory=lambda: VirtualLoop(200)) as runner:
                runner.run(serve())

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stops.get()()
            thread.join()
